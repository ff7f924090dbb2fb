"""The documentation. The action of the same name does the work."""

DOCUMENTATION = """
module: rollover_step
short_description: Takes a host through one phase of a rollover
description: The role rollover puts these in order.
author: The keyturn project
options:
  phase: {type: str, description: "survey, plan, or a phase of the plan.", required: true}
  chain: {type: str, description: "For survey."}
  surveys: {type: list, description: "For plan: those of all hosts."}
  algorithm: {type: str, description: "For plan: that of the new keys."}
  max_age: {type: str, description: "For plan: leave keys that are younger."}
  plan: {type: str, description: "What plan returned."}
  receipts: {type: list, description: "Those of all hosts for the phase before."}
  secret: {type: str, description: "The new secret."}
  secret_file: {type: path, description: "A file with the new secrets."}
  policy: {type: path, description: "A policy whose store has the secrets."}
"""
