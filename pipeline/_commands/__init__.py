"""The subcommands of `bsm`."""
