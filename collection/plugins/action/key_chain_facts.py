"""The module `key_chain_facts`."""

import json
from typing import ClassVar

from ansible_collections.keyturn.keychain.plugins.plugin_utils.action import (
    FleetAction,
    Members,
    described,
)

from keyturn.rollover.auditing.status_lines import status_json


class ActionModule(FleetAction):
    OPTIONS: ClassVar[Members] = {}

    def work(self, given: Members) -> Members:
        with self.fleet() as fleet:
            chains = {name: described(*its.values()) for name, its in fleet.read_all().items()}
            uses = json.loads(json.dumps(status_json(fleet.status())["uses"]))
        return {"changed": False, "ansible_facts": {"key_chains": chains, "key_chain_uses": uses}}
