import json

import oopt_gnpy_libyang as ly
import pytest

import keyturn_models
from tests.support.depot import DEPOT_MODULES, MODELS


class Oracle:
    """libyang with the depot loaded."""

    def __init__(self):
        ly.set_log_options(ly.LogOptions.StoreLast)
        places = ":".join(map(str, [MODELS, *keyturn_models.search_path()]))
        self._context = ly.Context(places, ly.ContextOptions.NoYangLibrary)
        for name, features in DEPOT_MODULES.items():
            self._context.load_module(name, None, features)

    def read(self, document, defaults=False):
        """Return a valid configuration, in XML or JSON, as JSON values; None if it is invalid."""
        form = ly.DataFormat.XML if isinstance(document, str) else ly.DataFormat.JSON
        text = document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)
        parsing = ly.ParseOptions.Strict | ly.ParseOptions.NoState
        try:
            tree = self._context.parse_data(text, form, parsing, ly.ValidationOptions.NoState)
        except ly.Error:
            return None
        mode = ly.PrintFlags.WithDefaultsAll if defaults else ly.PrintFlags.WithDefaultsExplicit
        return json.loads(tree.print(ly.DataFormat.JSON, ly.PrintFlags.Siblings | mode) or "{}")


@pytest.fixture(scope="session")
def libyang():
    return Oracle()
