"""The emsd daemon and its command line."""
