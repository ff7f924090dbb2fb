"""`keyturn decode`: the RIFT packets in a capture, and the keys that verify them."""
