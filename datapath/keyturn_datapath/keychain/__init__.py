"""Key chains (RFC 8177): keys, their lifetimes, and which of them are in force at a time.

Nothing here does I/O or reads a clock. A time is seconds since 1970 in UTC, as `time.time()` gives.
"""

from keyturn_common.times import format_time, parse_time

from .algorithms import Algorithm, Fingerprinter, ForeignAlgorithm
from .chain import KeyChain, LastKeyExpiry, Selection
from .key import Key, Secret
from .lifetime import ALWAYS, LONG_AGO, NEVER, Lifetime
from .limits import Limits, SecretLengths
from .problems import Problem, ProblemKind, find_problems
from .schedule import SendPeriod, next_send_period, send_schedule
from .selection import ActiveKey, Effective, KeySelection, KeySource, resolve
from .uses import KeyUsage, PathStep, Peer, RelayedKey, Use, UseState, WrittenSelection

__all__ = [
    "ALWAYS",
    "LONG_AGO",
    "NEVER",
    "ActiveKey",
    "Algorithm",
    "Effective",
    "Fingerprinter",
    "ForeignAlgorithm",
    "Key",
    "KeyChain",
    "KeySelection",
    "KeySource",
    "KeyUsage",
    "LastKeyExpiry",
    "Lifetime",
    "Limits",
    "PathStep",
    "Peer",
    "Problem",
    "ProblemKind",
    "RelayedKey",
    "Secret",
    "SecretLengths",
    "Selection",
    "SendPeriod",
    "Use",
    "UseState",
    "WrittenSelection",
    "find_problems",
    "format_time",
    "next_send_period",
    "parse_time",
    "resolve",
    "send_schedule",
]
