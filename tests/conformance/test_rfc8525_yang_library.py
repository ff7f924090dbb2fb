"""RFC 8525, and RFC 7895's modules-state: the YANG library over NETCONF."""

from urllib.parse import parse_qs

from tests.support.netconf import IETF, DepotServer, get, text, texts


def library(client, top):
    return client.data(get(f'<{top} xmlns="{IETF}yang-library"/>'))[0]


def by_name(parent, kind):
    return {text(entry, "name"): entry for entry in parent.iterfind(f".//{{*}}{kind}")}


def advertised(client, marker):
    return parse_qs(next(uri for uri in client.capabilities if marker in uri).partition("?")[2])


def test_the_library_lists_features_deviations_imports_and_datastores(nc):
    found = library(nc, "yang-library")
    depot = by_name(found, "module")["depot"]
    assert (texts(depot, "feature"), texts(depot, "deviation")) == (
        ["cold-storage"],
        ["depot-extras"],
    )
    assert "ietf-inet-types" in by_name(found, "import-only-module")
    datastores = {name.partition(":")[2] for name in by_name(found, "datastore")}
    assert datastores == {"running", "candidate", "intended", "operational"}


def test_modules_state_and_the_hello_agree_with_the_library(nc):
    new, old = library(nc, "yang-library"), library(nc, "modules-state")
    kinds = {name: text(one, "conformance-type") for name, one in by_name(old, "module").items()}
    assert kinds == dict.fromkeys(by_name(new, "module"), "implement") | dict.fromkeys(
        by_name(new, "import-only-module"), "import"
    )
    assert advertised(nc, "yang-library:1.1")["content-id"] == [text(new, "content-id")]
    assert advertised(nc, "yang-library:1.0")["module-set-id"] == [text(old, "module-set-id")]
    assert advertised(nc, "module=depot&")["features"] == ["cold-storage"]


def test_the_content_id_changes_with_the_content_and_not_with_a_restart(nc, tmp_path):
    def after_a_start(**options):
        with DepotServer(tmp_path, **options) as server:
            return text(library(server.connect(), "yang-library"), "content-id")

    assert after_a_start() == text(library(nc, "yang-library"), "content-id")
    assert after_a_start() != after_a_start(startup=True)
