"""libyang, loaded with the modules that a node hands out over RESTCONF."""

import json
import subprocess

import oopt_gnpy_libyang as ly
from lxml import etree

from tests.support.restconf import DATA, JSON, XML

FORMATS = {JSON: ly.DataFormat.JSON, XML: ly.DataFormat.XML}
TEMPLATES = """
module templates {
  yang-version 1.1; namespace "urn:keyturn:test:templates"; prefix t;
  import ietf-restconf { prefix rc; }
  import ietf-yang-patch { prefix yp; }
  uses rc:restconf;
  uses rc:errors { refine errors { config false; } }
  uses yp:yang-patch-status { refine yang-patch-status { config false; } }
}"""


class Judge:
    def __init__(self, http, directory):
        library = http.get(f"{DATA}/ietf-yang-library:yang-library").json()
        (listed,) = library["ietf-yang-library:yang-library"]["module-set"]
        self.directory, self.modules = directory, listed["module"]
        for module in (*self.modules, *listed["import-only-module"]):
            for part in (module, *module.get("submodule", ())):
                (directory / f"{part['name']}.yang").write_text(http.get(*part["location"]).text)
        ly.set_log_options(ly.LogOptions.StoreLast)
        self._context = ly.Context(str(directory), ly.ContextOptions.DisableSearchCwd)
        for module in self.modules:
            self._context.load_module(module["name"], None, module.get("feature", []))
        self._context.parse_module(TEMPLATES, ly.SchemaFormat.YANG)

    def parse(self, document, form, *, whole=False, state=True):
        """Return a tree, or raise. A part of a datastore is checked for all but constraints."""
        parsing, checking = ly.ParseOptions.Strict, ly.ValidationOptions.Present
        if not state:
            parsing, checking = (
                parsing | ly.ParseOptions.NoState,
                checking | ly.ValidationOptions.NoState,
            )
        try:
            if whole:
                return self._context.parse_data(document, FORMATS[form], parsing, checking)
            return self._context.parse_data(
                document, FORMATS[form], parsing | ly.ParseOptions.ParseOnly
            )
        except ly.Error:
            raise ValueError([(e.message, e.data_path) for e in self._context.errors()]) from None

    def depot(self, document, form=JSON):
        """Return a configuration's depot in libyang's own JSON."""
        tree = self.parse(document, form, whole=True, state=False)
        flags = ly.PrintFlags.WithDefaultsExplicit
        printed = json.loads((tree and tree.print(ly.DataFormat.JSON, flags)) or "{}")
        return printed.get("depot:depot", {})

    def lint(self, kind, form, document, data, request=None):
        """Have yanglint check an rpc's output or a notification, which the wheel cannot."""
        file = self.directory / f"message.{form.rpartition('+')[2]}"
        file.write_text(document)
        (self.directory / "data.json").write_text(data)
        features = [f"-F{m['name']}:{','.join(m.get('feature', ()))}" for m in self.modules]
        files = [f"{module['name']}.yang" for module in self.modules]
        command = ["yanglint", "-t", kind, "-O", "data.json", *features, *files, file.name]
        if request:
            (self.directory / "request.xml").write_bytes(request)
            command[1:1] = ["-R", "request.xml"]
        result = subprocess.run(command, cwd=self.directory, capture_output=True, text=True)
        assert result.returncode == 0, (result.stderr, document)


def unwrapped(document):
    """Return the inside of a reply's outermost node."""
    if document.startswith("{"):
        return json.dumps(*json.loads(document).values(), ensure_ascii=False)
    return "".join(etree.tostring(top, encoding="unicode") for top in etree.fromstring(document))
