"""RIFT as a consumer of keys: the router's configuration and state."""
