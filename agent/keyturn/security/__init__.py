"""A node's directory, its users and their logins, and the audit log."""
