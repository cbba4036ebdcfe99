"""The `shiftwatch` command: one short module a subcommand."""
