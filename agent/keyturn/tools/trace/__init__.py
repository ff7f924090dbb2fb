"""`keyturn trace`: several nodes' debug logs as one message sequence chart."""
