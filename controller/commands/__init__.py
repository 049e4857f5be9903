"""The subcommands of `emsd`."""
