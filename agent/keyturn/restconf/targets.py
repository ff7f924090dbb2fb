"""What a request's URI names in a datastore (RFC 8040 3.4, RFC 8527 3.1)."""

from dataclasses import dataclass

from keyturn.datastore.locks import Name
from keyturn.engine.errors import quote
from keyturn.engine.paths import Path
from keyturn.engine.schema import CONTAINER, LIST, Kind
from keyturn.operations.operations import Operations
from keyturn.restconf.api_path import is_configuration, is_whole_list, parse_api_path, unquote
from keyturn.restconf.errors import HttpError
from keyturn.restconf.messages import READS

DATA = "/restconf/data"
DATASTORES = "/restconf/ds"


@dataclass(frozen=True)
class Target:
    datastore: Name | None
    """None under /restconf/data, which reads all there is and writes to running."""
    path: Path
    methods: tuple[str, ...]

    @property
    def root(self) -> str:
        return f"{DATASTORES}/ietf-datastores:{self.datastore}" if self.datastore else DATA

    @property
    def is_action(self) -> bool:
        return bool(self.path) and self.path[-1].schema.kind is Kind.OPERATION

    @property
    def why_read_only(self) -> str:
        if not self.is_action and not is_configuration(self.path):
            return "It is state."
        if is_whole_list(self.path):
            return f"Name one entry, as {self.path[-1].schema.name}=KEY, or edit the list's parent."
        return ""


def methods_of(path: Path) -> tuple[str, ...]:
    """Return the methods that a resource under /restconf/data takes, but for OPTIONS."""
    if not path:
        return (*READS, "POST", "PUT", "PATCH")
    node = path[-1].schema
    if node.kind is Kind.OPERATION:
        return ("POST",)
    if not is_configuration(path) or is_whole_list(path):
        return READS
    if node.kind in (CONTAINER, LIST):
        return (*READS, "POST", "PUT", "PATCH", "DELETE")
    return (*READS, "PUT", "PATCH", "DELETE")


def parse_target(operations: Operations, uri: str) -> Target:
    """Return the target of a path that starts with DATA or DATASTORES. Raises YangError."""
    if uri.startswith(DATA):
        path = parse_api_path(operations.schema, uri.removeprefix(DATA))
        return Target(None, path, methods_of(path))
    identity, _, rest = uri.removeprefix(DATASTORES + "/").partition("/")
    served = {f"ietf-datastores:{name}": name for name in operations.datastores.names}
    if (datastore := served.get(unquote(identity))) is None:
        raise HttpError(404, f"{quote(identity)} is not one of the datastores {', '.join(served)}.")
    path = parse_api_path(operations.schema, rest)
    methods = methods_of(path)
    if methods == ("POST",):
        methods = methods if datastore is Name.OPERATIONAL else ()
    elif datastore in (Name.OPERATIONAL, Name.INTENDED):
        methods = READS
    return Target(datastore, path, methods)
