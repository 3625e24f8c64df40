"""The subcommands of `kubo-explorer`. Each has HELP, `add_arguments` and `run`."""
