"""Decides what to do to a fleet. Nothing here does I/O or reads a clock."""
