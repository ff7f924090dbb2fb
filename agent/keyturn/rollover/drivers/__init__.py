"""How the fleet tool reads and changes each kind of server."""
