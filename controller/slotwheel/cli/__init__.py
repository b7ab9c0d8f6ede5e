"""The command line: the subcommands, and what they share."""
