"""pyangbind classes for the key chain and RIFT models. They need `keyturn[pyangbind]`.

Importing this module generates them, so that they always match the installed models and pyangbind.
It serves as the `bindings` argument of pyangbind's decoders.
"""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from keyturn.daemon import draft
from keyturn_models import search_path

__all__ = ["ietf_key_chain", "keyturn_rift"]

_PYANG = "from pyang.scripts.pyang_tool import run; run()"
#: Changes to temporary copies of the modules. None of them shows on the wire.
_ADJUSTMENTS = {
    # RFC 8177 nests two choices named `lifetime`, and pyangbind then drops lifetimes silently.
    "ietf-key-chain": (r"(grouping lifetime \{.*?choice )lifetime", r"\1period"),
    # Its XML decoder cannot read a list that has no key.
    "keyturn-key-chain": (r"list problem \{", r'\g<0> key "text";'),
    "keyturn-rift": None,
}


def _copy(module: str, directory: Path) -> Path:
    name = f"{module}.yang"
    text = next(f / name for f in search_path() if (f / name).exists()).read_text("utf-8")
    if adjustment := _ADJUSTMENTS[module]:
        text, count = re.subn(*adjustment, text, count=1, flags=re.DOTALL)
        if not count:
            raise ImportError(f"{name} is not as keyturn expects it.")
    (file := directory / name).write_text(text, "utf-8")
    file.write_text(draft.text_of(_for_either_revision(draft.parse(file))), "utf-8")
    return file


def _for_either_revision(module: Any) -> Any:
    if module.arg == draft.MODULE:
        state = draft.renamed(module.search_one("container", "key-chains"), "key-chains-state")
        draft.adopt(state, state.search_one("list").search("leaf")[-1].search("config"))
        spelling = draft.renamed(module.search_one("identity", "cleartext"), "clear-text")
        module.substmts += [state, spelling]
    draft.augment_state_tree(module, moves_state=False)
    return module


def _generate() -> dict[str, Any]:
    pyangbind = find_spec("pyangbind")
    if pyangbind is None or pyangbind.origin is None:
        raise ImportError("These classes need pyangbind. Install keyturn[pyangbind].")
    plugins = Path(pyangbind.origin).with_name("plugin")
    with TemporaryDirectory() as scratch:
        modules = [_copy(module, Path(scratch)) for module in _ADJUSTMENTS]
        path = os.pathsep.join(map(str, [scratch, *search_path()]))
        options = ["--plugindir", str(plugins), "-f", "pybind", "--presence", "-p", path]
        # pyang keeps its plugins and options in globals, so it gets a process of its own.
        command = [sys.executable, "-P", "-X", "utf8", "-c", _PYANG, *options, *map(str, modules)]
        made = subprocess.run(command, capture_output=True, cwd=scratch)
    if made.returncode:
        raise ImportError(f"pyang failed: {made.stderr.decode(errors='replace')}")
    names: dict[str, Any] = {"__name__": __name__}
    exec(compile(made.stdout, "<pyangbind classes>", "exec"), names)
    return names


_generated = _generate()
ietf_key_chain: Any = _generated["ietf_key_chain"]
keyturn_rift: Any = _generated["keyturn_rift"]
