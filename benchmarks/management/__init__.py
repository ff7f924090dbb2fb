"""NETCONF and RESTCONF: keyturn, other servers and the floors, measured in turns."""
