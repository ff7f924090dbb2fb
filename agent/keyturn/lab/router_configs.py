"""The configurations of a lab's FRR and BIRD routers, with quick timers and no keys."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from keyturn.platforms.daemons import Protocol

HELLO, DEAD = 1, 6


@dataclass(frozen=True, slots=True)
class Port:
    device: str
    address: str
    far_address: str
    far_number: int

    def link(self, protocol: Protocol) -> str:
        return self.far_address if protocol is Protocol.BGP else self.device


def router_id(number: int) -> str:
    """Also the address on its loopback device, which the others learn a route to."""
    return f"10.255.0.{number}"


def frr_config(number: int, ports: Sequence[Port], protocols: Collection[Protocol]) -> str:
    """What starts each protocol, which comes after its keys so that nothing leaves unsigned."""
    own, lines = router_id(number), []
    if Protocol.OSPFV2 in protocols:
        lines += [
            "router ospf",
            f" ospf router-id {own}",
            " log-adjacency-changes detail",
            "exit",
            "interface lo",
            " ip ospf area 0",
            "exit",
        ]
    if Protocol.OSPFV3 in protocols:
        lines += [
            "router ospf6",
            f" ospf6 router-id {own}",
            " log-adjacency-changes detail",
            "exit",
        ]
    for port in ports:
        lines.append(f"interface {port.device}")
        for protocol, words in ((Protocol.OSPFV2, "ip ospf"), (Protocol.OSPFV3, "ipv6 ospf6")):
            settings = (
                "network point-to-point",
                f"hello-interval {HELLO}",
                f"dead-interval {DEAD}",
                "area 0",
            )
            lines += (f" {words} {each}" for each in settings if protocol in protocols)
        lines.append("exit")
    if Protocol.RIP in protocols:
        lines += ["router rip", " version 2", " timers basic 5 30 10", " redistribute connected"]
        lines += [*(f" network {port.device}" for port in ports), "exit"]
    return "\n".join([*lines, frr_bgp_config(number, ports, protocols)])


def frr_bgp_config(number: int, ports: Sequence[Port], protocols: Collection[Protocol]) -> str:
    if Protocol.BGP not in protocols:
        return ""
    lines = [f"router bgp {65000 + number}", f" bgp router-id {router_id(number)}"]
    for port in ports:
        settings = (f"remote-as {65000 + port.far_number}", "timers connect 1", "timers 1 6")
        lines += (f" neighbor {port.far_address} {each}" for each in settings)
    return "\n".join([*lines, "exit", ""])


def bird_config(
    number: int, ports: Sequence[Port], protocols: Collection[Protocol], keys: Path
) -> str:
    def include(protocol: Protocol, port: Port) -> str:
        return f'\ninclude "{keys}/{protocol}-{port.link(protocol)}.conf";\n'

    def interfaces(protocol: Protocol, settings: str) -> str:
        return "".join(
            f'interface "{p.device}" {{ {settings}{include(protocol, p)}}};\n' for p in ports
        )

    signed = "authentication cryptographic;"
    ospf = f"type ptp; hello {HELLO}; dead {DEAD}; {signed}"
    blocks = {
        Protocol.OSPFV2: 'ospf v2 { area 0 { interface "lo" { stub; };\n'
        + interfaces(Protocol.OSPFV2, ospf)
        + "}; }",
        Protocol.OSPFV3: f"ospf v3 {{ area 0 {{\n{interfaces(Protocol.OSPFV3, ospf)}}}; }}",
        Protocol.RIP: "rip { ipv4 { export all; };\n"
        + interfaces(Protocol.RIP, f"update time 2; timeout time 30; {signed}")
        + "}",
        Protocol.BABEL: "babel { ipv6;\n"
        + interfaces(Protocol.BABEL, "type wired; hello interval 1 s; authentication mac;")
        + "}",
        Protocol.BFD: "bfd {\n"
        + interfaces(
            Protocol.BFD, "interval 500 ms; multiplier 10; authentication meticulous keyed sha1;"
        )
        # A route asks for each session: BIRD 3 can crash on a `neighbor` here after `configure`.
        + "} protocol static { ipv4 { import none; };\n"
        + "".join(f"route {p.far_address}/32 via {p.far_address} bfd;\n" for p in ports)
        + "}",
    }
    lines = [
        f"router id {router_id(number)};",
        "log stderr all; debug protocols { states, events };",
        'protocol device {} protocol direct { ipv4; interface "lo"; }',
        "protocol kernel { ipv4 { export where source != RTS_DEVICE; }; }",
        *(f"protocol {block}" for protocol, block in blocks.items() if protocol in protocols),
    ]
    for port in ports if Protocol.BGP in protocols else ():
        lines.append(
            f"protocol bgp {{ local {port.address} as {65000 + number}; neighbor {port.far_address}"
            f" as {65000 + port.far_number}; connect delay time 1; connect retry time 1;"
            " error wait time 1, 2; ipv4 { import none; export none; };"
            f"{include(Protocol.BGP, port)}}}"
        )
    return "\n".join([*lines, ""])
