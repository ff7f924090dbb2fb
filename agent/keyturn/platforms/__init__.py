"""What each protocol, daemon and vendor can take. Nodes and the fleet tool both ask here."""
