"""`python -m keyturn` is the `keyturn` command."""

from keyturn.cli.main import main

main()
