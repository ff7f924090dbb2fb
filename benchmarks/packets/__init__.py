"""RIFT packets: what each costs, and a real node under many links and under forgeries."""
