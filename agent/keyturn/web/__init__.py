"""What HTTPS serves besides RESTCONF: the status page, the API's description, and metrics."""
