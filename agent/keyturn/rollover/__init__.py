"""Rolls, syncs and audits the key chains of a fleet. These names are the Python API."""

from keyturn.rollover.auditing.findings import Audit, Finding, FindingKind
from keyturn.rollover.errors import FleetError
from keyturn.rollover.fleet import Fleet
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.inventory.reader import read_inventory
from keyturn.rollover.model import ChainInfo, KeyInfo
from keyturn.rollover.phased.plans import PhasedPlan, make_plan
from keyturn.rollover.phased.steps import PHASES
from keyturn.rollover.planning.phases import Phase
from keyturn.rollover.planning.plan import Change, Plan
from keyturn.rollover.report import NewKey, Outcome, Report
from keyturn.rollover.rotation.policy import Policy, read_policy
from keyturn.rollover.run import Interrupted, Progress
from keyturn.rollover.secret_files import make_secret, read_secrets
from keyturn.rollover.stores.store import SecretStore, StoredKey
from keyturn_datapath.keychain import Lifetime, Secret

__all__ = [
    "PHASES",
    "Audit",
    "ChainInfo",
    "Change",
    "Finding",
    "FindingKind",
    "Fleet",
    "FleetError",
    "Host",
    "Interrupted",
    "KeyInfo",
    "Lifetime",
    "NewKey",
    "Outcome",
    "Phase",
    "PhasedPlan",
    "Plan",
    "Policy",
    "Progress",
    "Report",
    "Secret",
    "SecretStore",
    "StoredKey",
    "make_plan",
    "make_secret",
    "read_inventory",
    "read_policy",
    "read_secrets",
]
