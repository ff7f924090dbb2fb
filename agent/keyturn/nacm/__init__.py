"""The Network Configuration Access Control Model (RFC 8341)."""
