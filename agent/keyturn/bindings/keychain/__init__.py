"""Key chains on a node: their configuration and state, and the consumers that sign with them."""
