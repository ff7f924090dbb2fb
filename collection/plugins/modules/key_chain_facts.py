"""The documentation. The action of the same name does the work."""

DOCUMENTATION = """
module: key_chain_facts
short_description: Reads key chains and their uses
description: Sets the facts key_chains and key_chain_uses. Neither holds a secret.
author: The keyturn project
"""
