"""The management agent: YANG engine, datastore, NETCONF, RESTCONF and commands."""

import warnings

from keyturn_common.moved import keep_old_paths

keep_old_paths()
# asyncssh names DSA and other algorithms on import. They are never offered here.
warnings.filterwarnings("ignore", message=".*deprecated", module=r"asyncssh\.")
