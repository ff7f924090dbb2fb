"""The `keyturn` command. Each module here lists its subcommands in `COMMANDS`."""
