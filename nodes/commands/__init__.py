"""The modulo-specific subcommands of `modstream`."""
