"""NETCONF sessions to real nodes, many at once on one thread."""
