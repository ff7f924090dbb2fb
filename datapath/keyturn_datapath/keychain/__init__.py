"""Key chains (RFC 8177): keys, their lifetimes, and which of them are in force at a time.

Nothing here does I/O or reads a clock. A time is seconds since 1970 in UTC, as `time.time()` gives.
"""

from keyturn_common.times import format_time, parse_time

from .algorithms import Algorithm, Fingerprinter
from .chain import KeyChain, LastKeyExpiry, Selection
from .key import Key, Secret
from .lifetime import ALWAYS, NEVER, Lifetime
from .problems import Problem, ProblemKind, find_problems
from .schedule import SendPeriod, next_send_period, send_schedule

__all__ = [
    "ALWAYS",
    "NEVER",
    "Algorithm",
    "Fingerprinter",
    "Key",
    "KeyChain",
    "LastKeyExpiry",
    "Lifetime",
    "Problem",
    "ProblemKind",
    "Secret",
    "Selection",
    "SendPeriod",
    "find_problems",
    "format_time",
    "next_send_period",
    "parse_time",
    "send_schedule",
]
