"""Every example of the OpenAPI document is sent to a real node."""

import json
import re
from urllib.parse import quote

import httpx

from harness.node import JSON, Node

DATA = "/restconf/data"
CHAIN = f"{DATA}/ietf-key-chain:key-chains/key-chain={{key-chain-name}}"
INTERFACE = f"{DATA}/ietf-interfaces:interfaces/interface={{interface-name}}"
SUBSCRIPTIONS = "/restconf/operations/ietf-subscribed-notifications:"
#: These need a daemon, a subscription to a datastore, a new key, and a pending commit.
NEED_MORE = ("import-keys", "resync-subscription", "change-storage-key", "confirm-config")


class Sender:
    """As the directory's owner, whom no example can lock out."""

    def __init__(self, node):
        transport = httpx.HTTPTransport(uds=str(node.directory / "keyturn.sock"))
        self.http = httpx.Client(transport=transport, base_url="http://localhost")
        self.paths = self.http.get("/openapi.json").json()["paths"]
        self.fresh = self.http.get(f"{DATA}?content=config").json()

    def url(self, template):
        given = {p["name"]: p["example"] for p in self.paths[template].get("parameters", ())}
        texts = {n: v if isinstance(v, str) else json.dumps(v) for n, v in given.items()}
        return template.format_map({name: quote(text, safe="") for name, text in texts.items()})

    def send(self, method, template, media_type=JSON):
        content = self.paths[template][method].get("requestBody", {}).get("content")
        body = json.dumps(content[media_type]["example"]) if content else None
        headers = {"Content-Type": media_type} if content else {}
        return self.http.request(method, self.url(template), content=body, headers=headers)

    def prepare(self, template, itself):
        """Start afresh, with what examples refer to and with the resource's parents."""
        self.http.put(DATA, json=self.fresh).raise_for_status()
        ends = [m.start() for m in re.finditer("/", template)] + [len(template)] * itself
        named = [each for each in (CHAIN, INTERFACE) if template.startswith(f"{DATA}/keyturn-")]
        for parent in (*named, *(template[:end] for end in ends)):
            if "put" in self.paths.get(parent, ()) and not self.exists(parent):
                self.send("put", parent)

    def exists(self, template):
        reply = self.http.get(f"{self.url(template)}?content=config")
        return reply.is_success and {} not in reply.json().values()

    def subscribe(self, template):
        """Give an example the id of a subscription that exists."""
        (example,) = self.paths[template]["post"]["requestBody"]["content"][JSON][
            "example"
        ].values()
        made = self.send("post", f"{SUBSCRIPTIONS}establish-subscription").json()
        example["id"] = made["ietf-subscribed-notifications:output"]["id"]


def test_every_example_succeeds_where_its_parent_exists(tmp_path):
    failures, bare, count = [], [], 0
    with Node(tmp_path / "node") as node:
        sender = Sender(node)
        for template, item in sorted(
            sender.paths.items(), key=lambda it: it[0].endswith(":restart")
        ):
            if template.startswith(SUBSCRIPTIONS) and "establish" not in template:
                sender.subscribe(template)
            methods = () if template.endswith(NEED_MORE) else {"post", "put", "patch"}
            for method in item.keys() & methods:
                content = item[method].get("requestBody", {}).get("content", {JSON: {}})
                for media_type, described in content.items():
                    if described and "example" not in described:
                        bare.append((method, template.rpartition("/")[2].partition("=")[0]))
                        continue
                    sender.prepare(template, method != "put")
                    if method == "post" and template.startswith(f"{DATA}/"):
                        ((child, value),) = described["example"].items()
                        if not isinstance(value, list):
                            sender.http.delete(f"{sender.url(template)}/{child}")
                    reply, count = sender.send(method, template, media_type), count + 1
                    if not reply.is_success:
                        said = re.findall('"error-message":"(.*?)"[,}]', reply.text)
                        failures.append(f"{method} {template[9:]} {media_type[17:22]} {said}")
    assert count > 400 and not failures, "\n".join(failures)
    # All that these can hold is mandatory, so there is never a child to create.
    assert bare == [("post", name) for name in ("authorized-key", "trusted", "cert-to-name")]
