"""RESTCONF (RFC 8040) over HTTPS and a Unix socket: wire formats over the operations layer."""
