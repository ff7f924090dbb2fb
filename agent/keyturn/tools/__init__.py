"""Commands that look at nodes, packets and logs, or write a chain for another router."""
