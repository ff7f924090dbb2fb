"""Get, edit, commit and rpc: one implementation under NETCONF and RESTCONF."""
