"""The subcommands of `emsd-sim`."""
