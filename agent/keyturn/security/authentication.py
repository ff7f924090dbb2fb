"""Who a client is, by the users in running."""

from collections.abc import Callable, Sequence

from keyturn.engine.tree import Node
from keyturn.security.certificates import ClientCertificates
from keyturn.security.logins import PasswordChecker
from keyturn.security.users import Users


class LocalAuthenticator:
    """Every answer comes from the configuration of that moment."""

    def __init__(
        self, users: Users, certificates: ClientCertificates, running: Callable[[], Node]
    ) -> None:
        self._users = users
        self._certificates = certificates
        self._running = running
        self._checker = PasswordChecker(
            lambda name: users.password_hash(running(), name),
            lambda: users.password_hashes(running()),
        )

    async def check_password(self, user: str, password: str, host: str) -> bool:
        return await self._checker.check(user, password, host)

    def check_public_key(self, user: str, key: bytes) -> bool:
        return key in self._users.public_keys(self._running(), user)

    def user_for_certificate(self, chain: Sequence[bytes]) -> str | None:
        tree = self._running()
        name = self._certificates.trust(tree).name_for(tuple(chain)) if chain else None
        return name if name is not None and self._users.exists(tree, name) else None

    def trusted_certificates(self) -> Sequence[bytes]:
        """Return, as DER, what a client's certificate must lead to. Empty means: ask for none."""
        return self._certificates.trust(self._running()).trusted
