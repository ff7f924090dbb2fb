"""Puts a node together from its parts, and runs it."""
