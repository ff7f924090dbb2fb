"""The management agent: YANG engine, datastore, NETCONF, RESTCONF and commands."""
