"""Running, candidate and startup: locks, the commit pipeline and the store on disk."""
