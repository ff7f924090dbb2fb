"""Where an entry goes in a list that the user orders (RFC 8040 4.8.5, 4.8.6)."""

from keyturn.engine.edit import Insert, Where
from keyturn.engine.errors import quote
from keyturn.engine.paths import Path
from keyturn.restconf.errors import HttpError


def insertion(path: Path, where: str | None, point: Path | None) -> Insert | None:
    """Return the place of the entry at a path, or None if none is asked for."""
    if where is None and point is None:
        return None
    if not path or not path[-1].schema.user_ordered:
        raise HttpError(400, "Only entries of a list ordered by the user have a place.", path=path)
    if where is not None and where not in list(Where):
        raise HttpError(400, f"The place must be {', '.join(Where)}, not {quote(where)}.")
    if (where in (Where.BEFORE, Where.AFTER)) != (point is not None):
        raise HttpError(400, "before and after need a point, and nothing else takes one.")
    if point is None:
        return Insert(Where(str(where)))
    node = path[-1].schema
    if not point or point[:-1] != path[:-1] or point[-1].schema is not node or not point[-1].key:
        raise HttpError(400, f"The point must be another {node.name} of the same list.", path=path)
    return Insert(Where(str(where)), point[-1].key)
