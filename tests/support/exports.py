"""Chains for tests of `keyturn export`, written without a node."""

import time
from dataclasses import replace
from math import inf

from keyturn.tools.export.bird import for_bird
from keyturn.tools.export.clock import time_zone
from keyturn.tools.export.frr import for_frr
from keyturn_datapath.keychain import Algorithm, Key, KeyChain, Lifetime, Secret, parse_time


def during(start=None, end=None):
    """Return a lifetime. Each end is a number, a date-and-time, or a date at midnight UTC."""

    def instant(end):
        return parse_time((end + "T00:00:00Z")[: max(20, len(end))]) if type(end) is str else end

    return Lifetime(-inf if start is None else instant(start), inf if end is None else instant(end))


def key(key_id, secret="marked-secret", algorithm="hmac-sha-256", **more):
    octets = secret.encode() if type(secret) is str else secret
    return replace(Key(key_id, Algorithm(algorithm), octets and Secret(octets)), **more)


def draft(target, *keys, zone="UTC", name="c", tolerance=0, **options):
    with time_zone(zone):
        write = {"frr": for_frr, "bird": for_bird}[target]
        return write(KeyChain.of(name, keys, tolerance), time.time(), **options)


def exported(target, *keys, **options):
    return draft(target, *keys, **options).text()
