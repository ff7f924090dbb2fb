"""Reads and changes real nodes, with ncclient under Nornir."""
