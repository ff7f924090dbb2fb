"""What the edits of `random_edits` make of the depot, worked out on plain JSON values."""

import copy

KEYS = {"bay": ["name"], "route": ["name"], "slot": ["row", "column"]}
SOLAR = {"panels", "battery", "flywheel"}
CHOICES = [
    [{"volts"}, SOLAR, {"depot-extras:wind"}],
    [{"battery"}, {"flywheel"}],
    [{"bell"}, {"light"}],
]
CONDITIONS = {
    "ramp": lambda bay: bay.get("serves") in ("depot:van", "depot-extras:tricycle"),
    "draught": lambda bay: bay.get("serves") == "depot:barge",
    "depot-extras:lock": lambda bay: "door" in bay,
    "phone": lambda alarm: "light" in alarm,
}


def nested(resource, value):
    """Return the members of the depot that lead to a value."""
    for segment in reversed(resource.split("/")):
        name, _, keys = segment.partition("=")
        if keys and name in KEYS:
            values = [int(part) if part.isdigit() else part for part in keys.split(",")]
            value = dict(zip(KEYS[name], values, strict=True)) | value
        value = {name: [value] if keys else value}
    return value


def identity(name, item):
    return ",".join(str(item[leaf]) for leaf in KEYS[name]) if name in KEYS else item


def merge(old, new):
    for name, value in new.items():
        for cases in CHOICES:
            if any(name in case for case in cases):
                for rival in set().union(*(case for case in cases if name not in case)):
                    old.pop(rival, None)
        if isinstance(value, dict):
            merge(old.setdefault(name, {}), value)
        elif isinstance(value, list):
            for item in value:
                known = {identity(name, one): one for one in old.setdefault(name, [])}
                if identity(name, item) not in known:
                    old[name].append(item)
                elif name in KEYS:
                    merge(known[identity(name, item)], item)
        else:
            old[name] = value


def remove(members, resource):
    """Return whether there was something to remove."""
    segment, _, rest = resource.partition("/")
    name, _, keys = segment.partition("=")
    found = (
        [one for one in members.get(name, ()) if identity(name, one) == keys]
        if keys
        else [members[name]]
        if name in members
        else []
    )
    if not found or (rest and not remove(found[0], rest)):
        return False
    if keys and not rest:
        members[name].remove(found[0])
    if not (keys or rest) or (not members[name] and name != "alarm"):
        del members[name]
    return True


def edited(depot, resource, value):
    """Return the depot after an edit, by RFC 7950's rules and none of keyturn's code."""
    depot = copy.deepcopy(depot)
    parents = [*depot.get("bay", ()), depot.get("alarm", {})]
    held = [(parent, name) for parent in parents for name in CONDITIONS if name in parent]
    if value is not None:
        merge(depot, nested(resource, copy.deepcopy(value)))
    elif not remove(depot, resource):
        return None
    for parent, name in held:
        if not CONDITIONS[name](parent):
            parent.pop(name, None)
    return depot
