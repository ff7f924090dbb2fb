"""AES key wrap (RFC 5649) of the secrets in the configuration.

While `aes-key-wrap` is enabled, the tree holds every secret wrapped, as a hexadecimal-string.
No read can then return a plain one, whichever way it takes.
"""

import re
from collections.abc import Callable
from pathlib import Path as FilePath

from cryptography.hazmat.primitives.keywrap import (
    InvalidUnwrap,
    aes_key_unwrap_with_padding,
    aes_key_wrap_with_padding,
)

from keyturn.bindings.keychain.model import ChainModel
from keyturn.engine.diff import changed_entries
from keyturn.engine.entries import NO_ENTRIES
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Key, Step
from keyturn.engine.rebase import Conflict
from keyturn.engine.tree import NOTHING, Node, Rewritten
from keyturn_common.files import UnreadableFile, decode_stream, read_bytes
from keyturn_datapath.keychain import Secret

_AES_KEY_SIZES = (16, 24, 32)
_LONGEST_FILE = 1024


def read_key_encryption_key(model: ChainModel, file: FilePath) -> Secret:
    """Return the key in a file of hexadecimal digits or of raw octets. Raises YangError."""
    try:
        content = read_bytes(file, _LONGEST_FILE)
    except UnreadableFile as error:
        cause = str(error)
    else:
        digits = re.sub(r"[\s:]", "", "".join(decode_stream([content])))
        octets = bytes.fromhex(digits) if re.fullmatch("([0-9a-fA-F]{2})+", digits) else content
        if len(octets) in _AES_KEY_SIZES:
            return Secret(octets)
        cause = f"{file} holds {len(octets)} octets, not 16, 24 or 32"
    raise YangError(
        Tag.INVALID_VALUE,
        f"aes-key-wrap needs the key-encryption key, but {cause}. "
        "Put the key there as 32, 48 or 64 hexadecimal digits.",
        (Step(model.top), Step(model.wrap), Step(model.wrap_enable)),
        app_tag="no-key-encryption-key",
    )


def read_secret(
    model: ChainModel, chain: str, key_id: int, key: Node, kek: Secret | None
) -> bytes | None:
    """Return the octets that a key signs with. Raises YangError for a wrong wrap."""
    holder = key.get(model.key_string, NOTHING)
    text: str | None = holder.get(model.text_secret)
    if text is not None:
        return text.encode()
    digits = holder.get(model.hex_secret)
    if digits is None:
        return None
    octets = bytes.fromhex(digits.replace(":", ""))
    if kek is None or not octets:
        return octets
    try:
        return aes_key_unwrap_with_padding(kek.reveal(), octets)
    except (InvalidUnwrap, ValueError):
        raise YangError(
            Tag.INVALID_VALUE,
            f"aes-key-wrap is enabled, and the secret of key {key_id} is not wrapped with this "
            "node's key-encryption key. Wrap it as RFC 5649 says, or send it as a keystring.",
            model.path(chain, key_id, "key-string/hexadecimal-string"),
            app_tag="wrong-key-wrap",
        ) from None


class Rewrapper:
    """Puts a new configuration's secrets into the form that its `aes-key-wrap` calls for.

    A secret that the edit leaves alone means what it meant before. A hexadecimal-string that the
    edit writes is taken to be in the new form already, and a keystring is always plain.
    """

    def __init__(self, model: ChainModel, old_kek: Secret | None, new_kek: Secret | None) -> None:
        self._model, self._old_kek, self._new_kek = model, old_kek, new_kek
        self._switched = (old_kek is None) != (new_kek is None)

    def rewrite(self, old_root: Node, root: Node) -> Node:
        if self._new_kek is None and not self._switched:
            return root
        model = self._model
        old_chains, chains = model.chains(old_root), model.chains(root)
        updates: dict[Key, Node | None] = {}
        for name, _, chain in changed_entries(None if self._switched else old_chains, chains):
            if chain and (rewritten := self._chain(name[0], old_chains.get(name), chain)):
                updates[name] = rewritten
        if not updates:
            return root
        top = Node({**root[model.top], model.chain: chains.update(updates)})
        return Node({**root, model.top: top})

    def _chain(self, name: str, old_chain: Node | None, chain: Node) -> Node | None:
        model = self._model
        old_keys = (old_chain or NOTHING).get(model.key, NO_ENTRIES)
        keys = chain.get(model.key, NO_ENTRIES)
        updates: dict[Key, Node | None] = {}
        for key_id, _, key in changed_entries(None if self._switched else old_keys, keys):
            if key and (digits := self._secret(name, key_id[0], old_keys.get(key_id), key)):
                updates[key_id] = Node({**key, model.key_string: Node({model.hex_secret: digits})})
        return Node({**chain, model.key: keys.update(updates)}) if updates else None

    def _secret(self, chain: str, key_id: int, old_key: Node | None, key: Node) -> str | None:
        """Return the hexadecimal-string that a key is to have, or None to leave it as it is."""
        model = self._model
        stored = model.stored_secret(key)
        if not stored:
            return None
        untouched = stored is model.stored_secret(old_key)
        if model.text_secret in key[model.key_string]:
            if self._new_kek is None:
                return None
        elif not (self._switched and untouched):
            return None
        digits = _in_form(read_secret(model, chain, key_id, key, self._old_kek), self._new_kek)
        return Rewritten(digits) if type(stored) is Rewritten and not untouched else digits


def in_one_form(
    model: ChainModel,
    kek_of: Callable[[Node, bool], Secret | None],
    base: Node,
    running: Node,
    candidate: Node,
) -> tuple[Node, Node, Node]:
    """Put the secrets of a merge's three sides in the form that its result calls for.

    Otherwise a secret from one side would land under the other side's `aes-key-wrap`.
    """
    was, theirs, ours = map(model.wraps_secrets, (base, running, candidate))
    if was == theirs == ours:
        return base, running, candidate
    deciding = candidate if ours != was else running
    # One stored secret gives one object on every side, by which the merge knows it is untouched.
    converted: dict[int, str] = {}

    def convert(tree: Node) -> Node:
        if model.wraps_secrets(tree) == model.wraps_secrets(deciding):
            return tree
        kek, target, chains = kek_of(tree, True), kek_of(deciding, deciding is running), {}
        for name, chain in model.chains(tree).items():
            keys: dict[Key, Node | None] = {}
            for key_id, key in chain.get(model.key, NO_ENTRIES).items():
                if stored := model.stored_secret(key):
                    digits = _in_form(read_secret(model, name[0], key_id[0], key, kek), target)
                    marked = Rewritten(digits) if type(stored) is Rewritten else digits
                    holder = Node({model.hex_secret: converted.setdefault(id(stored), marked)})
                    keys[key_id] = Node({**key, model.key_string: holder})
            if keys:
                chains[name] = Node({**chain, model.key: chain[model.key].update(keys)})
        if not chains:
            return tree
        top = Node({**tree[model.top], model.chain: model.chains(tree).update(chains)})
        return Node({**tree, model.top: top})

    try:
        return convert(base), convert(running), convert(candidate)
    except YangError as error:
        raise Conflict(error.path) from None


def _in_form(octets: bytes | None, kek: Secret | None) -> str:
    return (
        aes_key_wrap_with_padding(kek.reveal(), octets) if kek and octets else octets or b""
    ).hex(":")
