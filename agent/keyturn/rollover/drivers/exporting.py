"""A chain as the `config` that a vendor's driver would send, for people who push it themselves."""

from dataclasses import replace
from math import inf

from lxml import etree

from keyturn.platforms import vendors
from keyturn.rollover.drivers import junos_model, openconfig_model
from keyturn.rollover.errors import FleetError, refuse_if
from keyturn.rollover.model import ChainInfo, KeyInfo
from keyturn.rollover.netconf.names import NETCONF
from keyturn_datapath.keychain import NEVER, KeyChain, Lifetime, send_schedule


def exported(target: str, chain: KeyChain) -> tuple[str, list[str]]:
    """Return the XML, and warnings. Raises FleetError."""
    limits = vendors.JUNOS if target == "junos" else vendors.OPENCONFIG
    keys = [key for _, key in sorted(chain.keys.items()) if not key.revoked]
    refuse_if(
        f"Key {key.id} cannot be expressed for {target}, because {objection.cause}."
        for key in keys
        if (objection := limits.objection(key))
    )
    revoked = sorted(chain.keys.keys() - {key.id for key in keys})
    warnings = [f"Key {each} is revoked and left out: delete it on the router." for each in revoked]
    infos = [KeyInfo(k.id, k.algorithm.value, k.send, k.accept, secret=k.secret) for k in keys]
    dialect: junos_model.Dialect | openconfig_model.Dialect = openconfig_model.Dialect()
    if target == "junos":
        dialect, infos = junos_model.Dialect(), _by_starts(chain, infos)
        warnings.append(
            "The times are in UTC. Check with `show security keychain` how they are read."
        )
        if any(key.send.end < inf or key.accept.end < inf for key in keys):
            warnings.append("Junos has no ends: a key is sent until the next one starts.")
    whole = ChainInfo(chain.name, {key.id: key for key in infos}, True, chain.accept_tolerance)
    try:
        if not keys:
            raise ValueError("it has no key")
        content = dialect.edit(ChainInfo(chain.name, exists=False), whole)
    except ValueError as error:
        raise FleetError(f"The chain cannot be expressed for {target}: {error}.") from None
    root = etree.fromstring(f'<config xmlns="{NETCONF}" xmlns:nc="{NETCONF}">{content}</config>')
    return etree.tostring(root, encoding="unicode", pretty_print=True), warnings


def _by_starts(chain: KeyChain, keys: list[KeyInfo]) -> list[KeyInfo]:
    starts: dict[int, float] = {}
    for period in (each for each in send_schedule(chain) if not each.gap):
        assert period.key is not None
        if starts.setdefault(period.key.id, period.start) != period.start:
            raise FleetError(f"Key {period.key.id} is sent twice, and on Junos it has one start.")
    return [replace(k, send=Lifetime(starts[k.id]) if k.id in starts else NEVER) for k in keys]
