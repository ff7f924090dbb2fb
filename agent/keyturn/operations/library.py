"""The YANG library (RFC 8525, and RFC 7895's modules-state), and the modules' own text."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from keyturn.engine.errors import Layer, Tag, YangError, quote
from keyturn.engine.module_text import read_module_text
from keyturn.engine.schema import Module, Schema, Submodule
from keyturn.engine.tree import Node, build
from keyturn.engine.view import Cursor, StateProviders

_SET = "complete"
_TOPS = ("ietf-yang-library:yang-library", "ietf-yang-library:modules-state")

LOCATION = "schema-location"
"""In a view's memo, a function from a module's name and revision to the URL of its text."""
Locator = Callable[[str, str], str]


class Library:
    def __init__(self, schema: Schema, datastores: Iterable[str], state: StateProviders) -> None:
        self._schema = schema
        self._datastores = tuple(datastores)
        self.files: dict[tuple[str, str], Path] = {
            (part.name, part.revision): part.file
            for module in schema.modules.values()
            for part in _parts(module)
        }
        """Each module and submodule, by name and revision."""
        # Read now, so that a client gets the text that was compiled whatever happens on disk.
        self._texts = {name: read_module_text(file) for (name, _), file in self.files.items()}
        self._texts |= {name: it.text for name, it in schema.modules.items() if it.text}
        facts = [(m.name, m.implemented, m.features) for m in schema.modules.values()]
        digest = hashlib.sha256(repr((facts, self._datastores)).encode())
        for text in self._texts.values():
            digest.update(text.encode())
        self.content_id = digest.hexdigest()[:16]
        state.provide(schema.root, _TOPS, self._state)

    def text(self, name: str, revision: str | None = None) -> str:
        """Return the YANG text of a module or submodule. Raises YangError."""
        if name not in self._texts or (revision and (name, revision) not in self.files):
            wanted = quote(f"{name}@{revision}" if revision else name)
            message = f"This server has no module {wanted}."
            raise YangError(Tag.INVALID_VALUE, message, layer=Layer.PROTOCOL)
        return self._texts[name]

    def _state(self, root: Cursor) -> Node:
        locate: Locator | None = root.view.memo.get(LOCATION)
        modules = list(self._schema.modules.values())
        library = {
            "module-set": [
                {
                    "name": _SET,
                    "module": [_entry(m, locate) for m in modules if m.implemented],
                    "import-only-module": [_entry(m, locate) for m in modules if not m.implemented],
                }
            ],
            "schema": [{"name": _SET, "module-set": [_SET]}],
            "datastore": [
                {"name": f"ietf-datastores:{name}", "schema": _SET} for name in self._datastores
            ],
            "content-id": self.content_id,
        }
        legacy = {
            "module-set-id": self.content_id,
            "module": [self._legacy_entry(module, locate) for module in modules],
        }
        return build(self._schema.root, dict(zip(_TOPS, (library, legacy), strict=True)))

    def _legacy_entry(self, module: Module, locate: Locator | None) -> dict[str, Any]:
        def named(part: Module | Submodule) -> dict[str, Any]:
            url = locate(part.name, part.revision) if locate else None
            return {"name": part.name, "revision": part.revision, "schema": url}

        deviations = (self._schema.modules[name] for name in module.deviated_by)
        return named(module) | {
            "namespace": module.namespace,
            "feature": module.features,
            "deviation": [{"name": d.name, "revision": d.revision} for d in deviations],
            "conformance-type": "implement" if module.implemented else "import",
            "submodule": map(named, module.submodules),
        }


def _parts(module: Module) -> tuple[Module | Submodule, ...]:
    return (module, *module.submodules)


def _entry(module: Module, locate: Locator | None) -> dict[str, Any]:
    def named(part: Module | Submodule) -> dict[str, Any]:
        urls = [locate(part.name, part.revision)] if locate else None
        return {"name": part.name, "revision": part.revision or None, "location": urls}

    entry = named(module) | {
        "namespace": module.namespace,
        "submodule": map(named, module.submodules),
    }
    if module.implemented:
        return entry | {"feature": module.features, "deviation": module.deviated_by}
    return entry | {"revision": module.revision}
