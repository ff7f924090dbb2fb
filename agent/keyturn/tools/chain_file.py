"""Key chains out of whatever XML or JSON holds them: a configuration, or a server's reply."""

from pathlib import Path
from typing import Any

import keyturn_models
from keyturn.bindings import modules
from keyturn.bindings.keychain.config import Chains
from keyturn.bindings.keychain.key_wrap import read_key_encryption_key
from keyturn.bindings.keychain.model import ChainModel
from keyturn.engine.codec.documents import parse_side_by_side, read_document
from keyturn.engine.codec.json_reader import JsonReader, parse_json
from keyturn.engine.codec.xml_reader import XmlReader
from keyturn.engine.compiler.loader import load_schema
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node
from keyturn.tools.errors import ToolError
from keyturn_common.files import UnreadableFile
from keyturn_datapath.keychain import KeyChain

_MODULE = "ietf-key-chain"
_NAMESPACE = f"urn:ietf:params:xml:ns:yang:{_MODULE}"


class OtherFormat(ToolError):
    """The file is neither XML nor JSON with key chains in it."""


def read_chains(file: Path, key_encryption_key: Path | None = None) -> dict[str, KeyChain]:
    """Return a file's chains by name. All else in it is ignored."""
    try:
        return parse_chains(read_document(file).strip(), str(file), key_encryption_key)
    except UnreadableFile as error:
        raise ToolError(f"{error}.") from None


def parse_chains(
    document: bytes, source: str, key_encryption_key: Path | None
) -> dict[str, KeyChain]:
    """Return the chains of a document in UTF-8. Errors name it as `source`."""
    if not document.startswith((b"<", b"{")):
        raise OtherFormat(f"{source} is neither XML nor a JSON object.")
    schema = load_schema(
        keyturn_models.search_path(),
        modules.MODULES,
        is_secret=modules.is_secret,
        spellings=modules.SPELLINGS,
    )
    model, kek = ChainModel(schema), None
    try:
        root = (_from_xml if document.startswith(b"<") else _from_json)(schema, document)
        if root is None:
            raise OtherFormat(f"{source} has no key-chains element in the namespace {_NAMESPACE}.")
        if key_encryption_key is not None:
            kek = read_key_encryption_key(model, key_encryption_key)
        elif model.wraps_secrets(root):
            raise ToolError(f"The secrets in {source} are wrapped. Give --key-encryption-key.")
        chains = Chains(model).plan(root, kek, 0.0).chains
    except YangError as error:
        raise ToolError(f"{source}: {error}") from None
    return {name: configured.chain for name, configured in chains.items() if configured}


def _from_xml(schema: Schema, document: bytes) -> Node | None:
    root = parse_side_by_side(document)
    chains = root.find(f".//{{{_NAMESPACE}}}key-chains")
    if chains is None:
        chains = root.makeelement(f"{{{_NAMESPACE}}}key-chains")
        chains.extend(root.findall(f".//{{{_NAMESPACE}}}key-chain"))
        if not len(chains):
            return None
    top = schema / f"{_MODULE}:key-chains"
    return Node({top: XmlReader(schema, state=True).value(top, chains)})


def _from_json(schema: Schema, document: bytes) -> Node | None:
    members: Any = parse_json(document)
    while isinstance(members, dict):
        named = {name.removeprefix(f"{_MODULE}:"): value for name, value in members.items()}
        if "key-chains" in named or "key-chain" in named:
            top = schema / f"{_MODULE}:key-chains"
            chains = JsonReader(schema, state=True).value(top, named.get("key-chains", named))
            return Node({top: chains})
        members = next(iter(members.values())) if len(members) == 1 else None
    return None
