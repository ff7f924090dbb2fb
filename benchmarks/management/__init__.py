"""NETCONF and RESTCONF: keyturn, other servers and the floors, measured in turns."""

import keyturn.netconf  # noqa: F401  It silences what asyncssh says on import.
