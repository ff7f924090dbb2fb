"""The documentation. The action of the same name does the work."""

DOCUMENTATION = """
module: key_chain
short_description: Writes a key chain
description: The node refuses a change that would drop a neighbor.
author: The keyturn project
options:
  name: {type: str, description: "The chain.", required: true}
  state: {type: str, description: "Whether it is to exist.", choices: [present, absent]}
  purge: {type: bool, description: "Delete the keys that are not listed.", default: false}
  accept_tolerance: {type: int, description: "In seconds."}
  keys:
    type: list
    elements: dict
    description: What is left out of a key stays as it is.
    suboptions:
      id: {type: int, description: "Its id.", required: true}
      secret: {type: str, description: "Text, or hex: and its octets."}
      algorithm: {type: str, description: "For a new key, hmac-sha-256 by default."}
      send_start: {type: raw, description: "A time with its zone."}
      send_end: {type: raw, description: "A time with its zone."}
      accept_start: {type: raw, description: "A time with its zone."}
      accept_end: {type: raw, description: "A time with its zone."}
"""
