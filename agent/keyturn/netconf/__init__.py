"""NETCONF over SSH: the wire formats, on top of the operations that RESTCONF shares."""

import warnings

# asyncssh names DSA and other algorithms on import. They are never offered here.
warnings.filterwarnings("ignore", message=".*deprecated", module=r"asyncssh\.")
