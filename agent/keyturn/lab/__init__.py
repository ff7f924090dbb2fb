"""Fabrics on one machine, from RIFT-Python's topology files."""
