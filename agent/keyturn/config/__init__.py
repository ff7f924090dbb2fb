"""The configuration as a file that can be kept in Git."""
