"""The OpenAPI document is valid and true to a real node, and its page works in a browser."""

import re
from urllib.parse import quote

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from harness.node import Node
from harness.paths import LONG, needs_program
from tests.support.browser import chromium, open_page
from tests.support.depot import MODELS
from tests.support.keyed import chain, key, link_ends, rift
from tests.support.restconf import DATA, JSON, error_of

MARKUP = "<img src=x onerror=alert(1)> &amp; </details>"
OWN_MODULE = f"""module odd {{
  yang-version 1.1; namespace "urn:keyturn:test:odd"; prefix o;
  list a {{
    key "b-c"; description "{MARKUP}";
    leaf b-c {{ type enumeration {{ enum "<i>"; }} description "{MARKUP}"; }}
    list a-b {{ key "c"; leaf c {{ type string; }} }}
  }}
}}"""
VALUES = {"key-chain-name": "c", "key-id": "1", "interface-name": "if0", "bay-name": "a/b"}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    own = tmp_path_factory.mktemp("openapi")
    (own / "odd.yang").write_text(OWN_MODULE)
    with Node(own / "node", "--yang-dir", MODELS, "--yang-dir", own) as node:
        depot = {"depot:depot": {"bay": [{"name": "a/b", "serves": "van"}], "stops": ["x"]}}
        values = {"depot:values": {"either": 1, "marker": [None], "price": "1.5", "u64": 1}}
        members = chain(key(1)) | rift(1, link_ends()[0]) | depot | values
        assert node.http.patch(DATA, json=members).status_code == 204
        yield node


@pytest.fixture(scope="module")
def document(node):
    return node.http.get("/openapi.json").json()


def validator(document, message):
    shape = message["content"][JSON]["schema"]
    return Draft202012Validator(shape | {"components": document["components"]})


def test_the_document_is_valid_openapi(node, document):
    parts = [node.http.get(f"/openapi.json?module={name}").json() for name in ("odd", "depot")]
    for part in [document] if LONG else parts:  # The validator is slow.
        validate(part)
    assert parts[0]["paths"].keys() < document["paths"].keys()
    assert f"{DATA}/odd:a={{a-b-c}}/a-b={{a-b-c_}}" in parts[0]["paths"]
    error_of(node.http.get("/openapi.json?module=ietf-yang-types"), 404)


def test_each_resource_takes_the_methods_and_gives_the_data_that_it_is_said_to(node, document):
    checked = []
    for template, item in document["paths"].items():
        if not VALUES.keys() >= set(re.findall("{(.*?)}", template)):
            continue
        url = template.format_map({name: quote(text, safe="") for name, text in VALUES.items()})
        allowed = set(node.http.options(url).headers["allow"].lower().split(", "))
        assert allowed - {"head", "options"} == item.keys() - {"description", "parameters"}, url
        if "get" in item and (reply := node.http.get(url)).status_code != 404:
            validator(document, item["get"]["responses"]["200"]).validate(reply.json())
            checked.append(url)
    assert f"{DATA}/ietf-key-chain:key-chains-state/key-chain=c/key=1" in checked
    assert DATA in checked and len(checked) > 150


def test_the_bodies_of_edits_and_operations_are_described(document):
    entry = document["paths"][f"{DATA}/ietf-key-chain:key-chains/key-chain={{key-chain-name}}"]
    post = validator(document, entry["post"]["requestBody"])
    assert post.is_valid({"ietf-key-chain:key": [key(1, algorithm="ietf-key-chain:md5")]})
    assert not post.is_valid({"ietf-key-chain:key": [key(1, algorithm="ietf-key-chain:rot13")]})
    assert not post.is_valid({"ietf-key-chain:key": [{}]})
    sweep = document["paths"][f"{DATA}/depot:depot/bay={{bay-name}}/sweep"]["post"]
    given = validator(document, sweep["requestBody"])
    assert [given.is_valid({"depot:input": {"passes": n}}) for n in (5, 6)] == [True, False]
    assert validator(document, sweep["responses"]["200"]).is_valid({"depot:output": {"swept": ""}})


@needs_program("chromium")
def test_the_page_is_browsed_with_nothing_from_other_hosts_and_text_stays_text(node):
    with chromium() as browser, open_page(browser, node) as page:
        page.get_by_role("link", name="API").click()
        page.get_by_role("link", name="odd", exact=True).click()
        page.locator(".opblock-summary-get", has_text="odd:a={a-b-c}").first.click()
        page.locator(".opblock.is-open").get_by_role("tab", name="Schema").first.click()
        page.get_by_role("button", name="Expand all").first.click()
        page.get_by_text(MARKUP).first.wait_for()
        assert page.locator("main img[src=x]").count() == 0
        page.get_by_role("link", name="Status").click()
        page.get_by_role("heading", name="Key chains").wait_for()


@needs_program("chromium")
def test_a_key_is_added_from_the_page(node):
    chain_path = f"{DATA}/ietf-key-chain:key-chains/key-chain="
    with chromium() as browser, open_page(browser, node, methods=("GET", "POST")) as page:
        page.goto(f"{node.url}/docs")
        page.locator(f'.opblock-post [data-path="{chain_path}{{key-chain-name}}"]').click()
        page.get_by_placeholder("key-chain-name").fill("c")
        page.get_by_role("button", name="Execute").click()
        page.locator(".live-responses-table").get_by_text("201").wait_for()
        assert f"Content-Type: {JSON}" in page.locator(".curl").inner_text()
    assert node.http.delete(f"{chain_path}c/key=2").status_code == 204


def test_examples_fit_their_schemas_and_a_choice_takes_one_case(document):
    entry = document["paths"][f"{DATA}/ietf-key-chain:key-chains/key-chain={{key-chain-name}}"]
    for method in ("post", "put", "patch"):
        body = entry[method]["requestBody"]
        validator(document, body).validate(body["content"][JSON]["example"])
    both = key(1, algorithm="ietf-key-chain:md5")
    both["key-string"]["hexadecimal-string"] = "00"
    post = validator(document, entry["post"]["requestBody"])
    assert not post.is_valid({"ietf-key-chain:key": [both]})
