"""What the owner of a node's directory does: users, backups and the storage key."""
