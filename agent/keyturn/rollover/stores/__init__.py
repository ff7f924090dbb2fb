"""Places that have every secret before any node does."""
