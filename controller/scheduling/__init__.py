"""Pure: what each site should do in the next slot."""
