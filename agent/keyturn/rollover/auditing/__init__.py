"""Finds what is wrong with the keys of a fleet. Nothing here does I/O or reads a clock."""
