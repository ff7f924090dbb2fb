"""Who a client is, by the users in running."""

from collections.abc import Callable, Sequence

from keyturn.engine.tree import Node
from keyturn.security.logins import PasswordChecker
from keyturn.security.users import Users


class LocalAuthenticator:
    """Every answer comes from the configuration of that moment."""

    def __init__(self, users: Users, running: Callable[[], Node]) -> None:
        self._users = users
        self._running = running
        self._checker = PasswordChecker(
            lambda name: users.password_hash(running(), name), self._all_hashes
        )

    def _all_hashes(self) -> list[str]:
        leaf = self._users.password
        return [user[leaf] for user in self._users.all(self._running()).values() if leaf in user]

    async def check_password(self, user: str, password: str, host: str) -> bool:
        return await self._checker.check(user, password, host)

    def check_public_key(self, user: str, key: bytes) -> bool:
        return key in self._users.public_keys(self._running(), user)

    def user_for_certificate(self, chain: Sequence[bytes]) -> str | None:
        return None

    def trusted_certificates(self) -> str:
        return ""
