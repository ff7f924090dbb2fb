"""What every part of a node has in common."""
