"""AES key wrap (RFC 5649) of the secrets in the configuration.

While `aes-key-wrap` is enabled, the tree holds every secret wrapped, as a hexadecimal-string.
No read can then return a plain one, whichever way it takes.
"""

import re
from pathlib import Path as FilePath

from cryptography.hazmat.primitives.keywrap import (
    InvalidUnwrap,
    aes_key_unwrap_with_padding,
    aes_key_wrap_with_padding,
)

from keyturn.bindings.chain_model import ChainModel
from keyturn.engine.diff import changed_entries
from keyturn.engine.entries import NO_ENTRIES
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Key, Step
from keyturn.engine.tree import NOTHING, Node, Rewritten
from keyturn_datapath.keychain import Secret

_AES_KEY_SIZES = (16, 24, 32)
_LONGEST_FILE = 1024


def read_key_encryption_key(model: ChainModel, file: FilePath) -> Secret:
    """Return the key in a file of hexadecimal digits or of raw octets. Raises YangError."""
    try:
        with file.open("rb") as stream:
            content = stream.read(_LONGEST_FILE)
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    else:
        digits = re.sub(rb"^\xef\xbb\xbf|[\s:]", b"", content)
        is_hex = re.fullmatch(rb"([0-9a-fA-F]{2})+", digits)
        octets = bytes.fromhex(digits.decode()) if is_hex else content
        if len(octets) in _AES_KEY_SIZES:
            return Secret(octets)
        cause = f"holds {len(octets)} octets, not 16, 24 or 32"
    raise YangError(
        Tag.INVALID_VALUE,
        f"aes-key-wrap needs the key-encryption key, but {file} {cause}. "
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
        octets = read_secret(model, chain, key_id, key, self._old_kek) or b""
        if self._new_kek is not None:
            octets = aes_key_wrap_with_padding(self._new_kek.reveal(), octets)
        digits = octets.hex(":")
        return Rewritten(digits) if type(stored) is Rewritten and not untouched else digits
