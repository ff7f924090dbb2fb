"""NETCONF over SSH: the wire formats, on top of the operations that RESTCONF shares."""
