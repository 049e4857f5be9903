"""Any other device, described by one TOML file."""
