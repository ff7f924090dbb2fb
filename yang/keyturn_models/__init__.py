"""keyturn's own YANG modules, and where to find the standard ones."""

from pathlib import Path

OWN_DIRECTORY = Path(__file__).parent
DRAFT_KEY_CHAIN = OWN_DIRECTORY / "draft/ietf-key-chain.yang"
"""Not on the search path, since it has the name of RFC 8177's module."""


def standard_directories() -> list[Path]:
    """Return the directories of IETF and IANA modules that pyang's wheel installs."""
    from importlib.metadata import distribution  # Slow, and most starts of a node can spare it.

    pyang = distribution("pyang")
    found = {
        Path(str(pyang.locate_file(file.parent))).resolve()
        for file in pyang.files or ()
        if file.name in ("ietf-key-chain.yang", "iana-if-type.yang")
    }
    return sorted(found)


def search_path() -> list[Path]:
    """Return every directory in which a module of keyturn's, or one it imports, is found."""
    return [OWN_DIRECTORY, *standard_directories()]
