"""Against a live RIFT-Python node, in network namespaces."""

import contextlib
from dataclasses import replace

import pytest
import yaml

from harness.namespaces import namespace, veth
from harness.rift_python import NEEDS, running
from harness.waiting import wait_until
from keyturn_datapath.keychain import KeyChain
from keyturn_datapath.rift.config import InterfaceConfig, KeySelection, NodeConfig, Transport
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.runtime import Router
from tests.support.fabric import key
from tests.support.rift_rigs import prefixes

pytestmark = NEEDS
ALGORITHMS = [f"{h}sha-{bits}" for h in ("hmac-", "") for bits in (1, 224, 256, 384, 512)]
US, THEM = 1, 2
OUTER, NEXT_OUTER, ORIGIN, NEXT_ORIGIN = 7, 8, 66051, 300
KEY_IDS = (OUTER, NEXT_OUTER, ORIGIN, NEXT_ORIGIN)


def peer_topology(algorithm, level):
    group = "224.0.0.121"
    interface = {"name": "eth1", "rx_lie_port": 914, "tx_lie_port": 914, "rx_tie_port": 915}
    node = {
        "name": "peer",
        "level": level,
        "systemid": THEM,
        "active_authentication_key": OUTER,
        "accept_authentication_keys": [NEXT_OUTER],
        "active_origin_authentication_key": ORIGIN,
        "accept_origin_authentication_keys": [NEXT_ORIGIN],
        "v4prefixes": [{"address": "198.51.100.0", "mask": 25, "metric": 1}],
        "interfaces": [{**interface, "rx_lie_mcast_address": group, "tx_lie_mcast_address": group}],
    }
    keys = [{"id": i, "algorithm": algorithm, "secret": f"secret-{i}"} for i in KEY_IDS]
    return {"authentication_keys": keys, "shards": [{"id": 0, "nodes": [node]}]}


@contextlib.contextmanager
def peering(directory, algorithm, our_level, their_level, ipv4=True):
    config = NodeConfig(
        US,
        "keyturn",
        our_level,
        prefixes=prefixes(100) | {Prefix.parse("3fff:100::/48"): 1},
        outer=KeySelection("c", OUTER),
        origin=KeySelection("c", ORIGIN),
        interfaces=(InterfaceConfig("eth1", transport=Transport(accept_any_ttl=True)),),
        chains={"c": KeyChain.of("c", [key(i, algorithm=algorithm) for i in KEY_IDS])},
    )
    topology = directory / "peer.yaml"
    topology.write_text(yaml.safe_dump(peer_topology(algorithm, their_level)))
    with contextlib.ExitStack() as stack:
        ours, theirs = stack.enter_context(namespace()), stack.enter_context(namespace())
        veth(ours, theirs, ipv4)
        peer = stack.enter_context(running(theirs.name, topology))
        with ours.entered():
            router = Router()
            stack.callback(router.stop)
            router.start()
            router.prepare(config).apply()
        yield router, config, peer


def agree(router, peer, leaf):
    """Both hold the leaf's North TIEs and the spine's South TIEs, in the same versions."""

    def shared(ties):
        return {i: n for i, n in ties.items() if i[:2] in ((2, leaf), (1, US + THEM - leaf))}

    ours = shared({tuple(tie.id): tie.sequence for tie in router.ties()})
    return len(ours) >= 3 and ours == shared(peer.ties())


def our_errors(router):
    counters = {row.name: row.packets for row in router.origin_security().counters}
    return counters["total-authentication-errors"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_three_way_and_equal_databases(tmp_path, algorithm):
    leaf = US if algorithm.startswith("hmac") else THEM
    with peering(tmp_path, algorithm, int(leaf != US), int(leaf != THEM)) as (router, _, peer):
        wait_until(lambda: agree(router, peer, leaf), "equal databases")
        assert any("THREE_WAY" in row for row in peer.show("interfaces"))
        assert router.interface("eth1").neighbor.name == "peer:eth1"
        assert our_errors(router) == peer.authentication_errors() == 0


def test_a_level_is_derived_from_the_peer_over_ipv6_alone(tmp_path):
    with peering(tmp_path, "hmac-sha-256", None, "top-of-fabric", ipv4=False) as (router, _, peer):
        wait_until(lambda: agree(router, peer, US), "equal databases")
        assert router.level() == 23


def test_our_keys_change_while_the_peer_stays_up(tmp_path):
    with peering(tmp_path, "hmac-sha-256", 0, 1) as (router, config, peer):
        wait_until(lambda: agree(router, peer, US), "equal databases")
        outer = KeySelection("c", NEXT_OUTER, frozenset({OUTER}))
        origin = KeySelection("c", NEXT_ORIGIN, frozenset({ORIGIN}))
        router.prepare(replace(config, outer=outer, origin=origin)).apply()
        wait_until(lambda: router.key_usage("c")[NEXT_OUTER].packets_sent > 20, "a hold time")
        wait_until(lambda: agree(router, peer, US), "the TIEs under the new key")
        assert {t.origin_key_id for t in router.ties() if t.id.originator == US} == {NEXT_ORIGIN}
        assert any("10.0.0.99/32" in row for row in peer.show("routes"))
        assert router.interface("eth1").flaps == 0
        assert our_errors(router) == peer.authentication_errors() == 0
