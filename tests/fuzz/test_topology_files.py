"""A mangled topology file gives configurations that a node takes, or a mistake with its line."""

import itertools
import random
import re
from dataclasses import replace

from harness.paths import LONG, find_program
from keyturn.bindings.rift.config import ConfiguredRift, RiftReader
from keyturn.engine.validation import Validator
from keyturn.lab.configuration import configuration_of
from keyturn.lab.errors import LabError
from keyturn.lab.namespaces import Namespaces
from keyturn.lab.reader import read_topology
from keyturn.lab.transports import as_in_the_file, on_free_ports
from keyturn_datapath.keychain import KeyChain
from keyturn_datapath.rift.checks import Change, check_config
from tests.support.keyed import schema, tree

ROUNDS = 30_000 if LONG else 1000
SEED = """\
const:
authentication_keys:
  - id: 1
    algorithm: hmac-sha-256
    secret: marked-secret
  - {id: 300, algorithm: sha-1, secret: "marked-secret"}
shards:
  - id: 0
    nodes:
      - name: a
        level: 1
        systemid: 1
        rx_lie_mcast_address: 224.0.1.1
        active_authentication_key: 1
        accept_origin_authentication_keys: [0, 300]
        v4prefixes:
          - {address: 10.1.0.0, mask: 16, metric: 3}
        v6prefixes:
          - {address: "2001:db8::", mask: 32}
        interfaces:
          - name: east
            rx_lie_port: 2001
            tx_lie_port: 2002
            rx_tie_port: 2003
            address_families: [v4]
          - name: lan
      - &b
        name: b
        level: leaf
        systemid: 2
        passive: false
        authentication_keys: [1]
        tie_origination_authentication_key: 1
        interfaces:
          - {name: west, rx_lie_port: 2002, tx_lie_port: 2001, accept_authentication_keys: [1]}
          - {name: lan, metric: 5}
      - {<<: *b, name: c, systemid: 3, interfaces: [{name: lan}]}
"""
WORDS = re.compile(r"[\w.:-]*\w")
ODD = [
    *("0", "-1", "255", "256", "010", "0x_", "10000", "10001", "65536", "1e3", ".inf", "9" * 5000),
    *(str(2**bits - less) for bits in (24, 31, 32, 64) for less in (0, 1)),
    *("", "~", "true", "v6", "::", "::ffff:1.2.3.4", "0.0.0.0", "a/b", "x" * 16),
    *("[]", "{}", "[[1]]", "*b", "*x", "&b", "!!binary", "!x", "<<", '" "', r'"\ud800"', r'"a\nb"'),
    *"?|>'\"#%é²\ufffe\x00\t",
]


def mangled(chance):
    text = SEED
    for _ in range(chance.choice((1, 1, 2, 4))):
        lines = text.splitlines(keepends=True)
        here = chance.randrange(len(lines))
        match chance.randrange(8):
            case 0:
                del lines[here]
            case 1:
                lines.insert(here, chance.choice(lines))
            case 2:
                cut = chance.randrange(len(lines[here]))
                lines[here] = lines[here][:cut] + chance.choice(ODD) + lines[here][cut + 1 :]
            case _ if words := list(WORDS.finditer(lines[here])):
                word = chance.choice([words[-1], chance.choice(words)])
                public = WORDS.findall(SEED.replace("marked-secret", ""))
                other = chance.choice(chance.choice((ODD, public)))
                lines[here] = lines[here][: word.start()] + other + lines[here][word.end() :]
        text = "".join(lines)
    return text


def ways_to_run(topology, directory):
    ports = itertools.count(30_000)
    running = [node for node in topology.nodes.values() if not node.passive]
    yield running, on_free_ports(topology, lambda purpose: next(ports))
    yield topology.nodes.values(), as_in_the_file(topology, None)
    yield topology.nodes.values(), as_in_the_file(topology, "eth0")
    if find_program("ip"):
        yield running, Namespaces(topology, directory).transports()


def test_a_mangled_file_runs_or_is_refused_with_its_line(tmp_path):
    chance, outcomes, file = random.Random(1), set(), tmp_path / "t.yaml"
    validator, reader = Validator(schema()), RiftReader(schema())
    for _ in range(ROUNDS):
        file.write_text(mangled(chance))
        try:
            topology = read_topology(file)
        except LabError as error:
            outcomes.add("refused")
            said = [str(error)]
        else:
            outcomes.add("accepted")
            said = topology.warnings
            nodes, transports = chance.choice(list(ways_to_run(topology, tmp_path)))
            for node in nodes:
                root = tree(configuration_of(node, transports))
                validator.validate(root)
                config = reader.read(root, ConfiguredRift()).config
                chains = {"rift": KeyChain.of("rift", node.keys)}
                check_config(replace(config, chains=chains), None, Change())
        for line in said:
            assert re.match(rf"{re.escape(str(file))}:\d+: \S", line)
            assert line.isprintable() and len(line) < 1000
            assert "marked-secret" not in line
    assert outcomes == {"accepted", "refused"}
