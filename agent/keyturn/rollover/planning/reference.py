"""What a node that is behind must come to have: the chain of its peers, with the secrets."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import ChainInfo, KeyInfo, NodeView
from keyturn.rollover.planning import checks, choice
from keyturn_datapath.keychain import Secret


def trusted_peers(peers: FleetView, source: str | None) -> FleetView:
    """The peers that agree with the source, or with most of the others."""
    if not checks.disagreements(peers, choice.unfinished(peers), ()):
        return peers
    groups: defaultdict[object, list[NodeView]] = defaultdict(list)
    for node in peers.nodes:
        groups[frozenset(node.chain.keys.values()), node.chain.accept_tolerance].append(node)
    for group in groups.values():
        named = any(node.name == source for node in group)
        if named or (source is None and 2 * len(group) > len(peers.nodes)):
            return FleetView(tuple(group))
    camps = " / ".join(listed(node.name for node in group) for group in list(groups.values())[:4])
    raise FleetError(
        f"The other nodes do not agree on key chain {peers.chain_name!r}: {camps}. "
        "Name the one to follow with --from, or sync all that are behind in one run."
    )


def fleet_chain(peers: FleetView, source: str | None) -> ChainInfo:
    """In an unfinished rollover, the copy with the new keys or, later, without the old."""
    job = choice.unfinished(peers)

    def progress(node: NodeView) -> tuple[bool, int, bool, bool]:
        keys = node.chain.keys.values()
        retired = bool(job) and any(
            k.replaces is None and k.id in job.replaces for k in keys if job
        )
        return retired, len(keys), node.name == source, not node.abilities.start_only

    return max(peers.nodes, key=progress).chain


def with_secrets(
    chain: ChainInfo,
    peers: FleetView,
    node: NodeView,
    given: Sequence[Secret],
    fetch: Callable[[KeyInfo], Secret | None] | None = None,
) -> ChainInfo:
    """Give a secret to each key that a node lacks. Check values tell which is whose."""
    offered = {secret.check_value: secret for secret in given}
    keys, wanting = [], []
    for key in chain.keys.values():
        copies = peers.copies(key.id)
        check_value = next((copy.check_value for copy in copies if copy.check_value), None)
        key = replace(key, check_value=check_value, secret=None, wrapped=None)
        own = node.chain.keys.get(key.id)
        if own and own.signs_like(key):
            keys.append(replace(key, check_value=own.check_value))
            continue
        secret = offered.get(check_value or b"") or next(
            (c.secret for c in copies if c.secret), None
        )
        secret = secret or (fetch(key) if fetch else None)
        wrapped = next((c.wrapped for c in copies if c.wrapped and node.abilities.wraps_keys), None)
        if not secret and not wrapped and key.algorithm != "replay-protection-only":
            wanting.append(key.id)
        keys.append(replace(key, secret=secret, wrapped=wrapped))
    if wanting:
        cause = "no secret in the file has its check value" if given else "give --secret-file"
        cause = "the store has none with its check value" if fetch and not given else cause
        raise FleetError(
            f"{node.name}: it needs the secret of key {listed(wanting)} of chain {chain.name!r}. "
            f"No peer shows it to this user in a form that the node can take, and {cause}."
        )
    refuse_if(_not_expressible(node, keys))
    return chain.with_keys(keys)


def _not_expressible(node: NodeView, keys: Sequence[KeyInfo]) -> Iterator[str]:
    for key in keys if node.abilities.limits else ():
        if (
            key.secret
            and node.abilities.limits
            and (it := node.abilities.limits.objection(key.as_key))
        ):
            yield f"{node.name}: cannot take key {key.id}, because {it.cause}."
    if not node.abilities.native and (revoked := [key.id for key in keys if key.revoked]):
        yield (
            f"{node.name}: the server cannot mark key {listed(revoked)} as revoked. "
            "Remove the key from the others first, with `keyturn rollover --revoke`."
        )
