"""Reads Ansible inventories."""
