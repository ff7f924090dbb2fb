"""FRRouting and BIRD as consumers of keys."""
