"""Helpers that every layer uses. Private: extend keyturn through `keyturn.api`."""
