"""Keeps each module of a release importing at the path that it had then."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "keyturn.engine.state": "keyturn.engine.view",
    "keyturn_datapath.keychain.times": "keyturn_common.times",
}
"""A released path, and where that module is now."""


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns what it finds in sys.modules afterwards, so both paths give one module.
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


_FINDER = _MovedModules()


def keep_old_paths() -> None:
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
