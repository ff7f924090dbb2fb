"""Compiles YANG modules, by way of pyang, into a `Schema`."""
