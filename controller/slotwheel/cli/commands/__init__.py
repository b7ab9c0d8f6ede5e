"""One module for each subcommand, with its `command`. `cli.main` lists them."""
