"""Key chains and the RIFT router. Nothing here knows of YANG or of the agent."""

from keyturn_common.moved import keep_old_paths

keep_old_paths()
