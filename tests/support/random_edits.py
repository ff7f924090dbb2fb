"""Random small edits of the depot, which run into each of its constraints."""

from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.errors import parse_value
from keyturn.engine.paths import Step
from tests.support.depot import depot_schema

_NAMES = ("a", "b", "c")
_BAY = {
    "door": (1, 2),
    "load": (50, 120),
    "position/row": (1, 2),
    "serves": ("depot:van", "depot:barge", "depot-extras:tricycle"),
    "ramp/slope": (2,),
    "draught": (3,),
    "depot-extras:lock": ("key",),
    "slot=1,x": ({"row": 1, "column": "x"},),
}
_ROUTE = {"bay": _NAMES, "slot": ("x",), "door": (1, 2), "wish": ("z",)}
_DEPOT = {
    "capacity": (40, 200),
    "freezers": (1, 20),
    "volts": (110,),
    "panels": (2,),
    "battery": (1,),
    "flywheel/mass": (1,),
    "depot-extras:wind": (1,),
    "alarm": ({"sirens": ["s"], "bell": [None]}, {"sirens": ["s"], "light": "red"}, {}),
    "alarm/sirens=s": ("s",),
    "alarm/bell": ([None],),
    "alarm/light": ("red",),
    "alarm/phone": ("1",),
    **{f"stops={stop}": (stop,) for stop in "vwxyz"},
}


def random_edit(chance):
    """Return a RESTCONF path below the depot, and a JSON value to merge there or None to remove."""
    place, table = chance.choice(
        [("", _DEPOT), *[("bay=", _BAY)] * 2, ("route=", _ROUTE)],
    )
    member = chance.choice(list(table))
    if place:
        place += chance.choice(_NAMES) + "/"
        if chance.random() < 0.06:
            return place[:-1], None
    return place + member, None if chance.random() < 0.3 else chance.choice(table[member])


def as_edit(resource, value):
    """Return what `random_edit` returns as an edit for the engine."""
    schema = depot_schema()
    path = [Step(schema / "depot:depot")]
    for segment in resource.split("/"):
        name, _, keys = segment.partition("=")
        node = path[-1].schema / name
        texts = zip(node.keys or [node], keys.split(","), strict=True) if keys else ()
        key = tuple(parse_value(leaf, text, schema.json_prefixes()) for leaf, text in texts)
        path.append(Step(node, key or None))
    if value is None:
        return Edit(tuple(path), Operation.REMOVE)
    return Edit(tuple(path), Operation.MERGE, JsonReader(schema).value(node, value))
