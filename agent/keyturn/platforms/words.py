"""What each protocol's operators call things."""

_NAMES = {"outer": "system id", "origin": "system id", "ospfv2": "router id", "ospfv3": "router id"}


def peer_title(purpose: str, name: str) -> str:
    return f"{_NAMES.get(purpose, '')} {name}".lstrip()
