"""The management agent: YANG engine, datastore, NETCONF, RESTCONF and commands."""

from keyturn_common.moved import keep_old_paths

keep_old_paths()
