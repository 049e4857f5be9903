"""What a site remembers across restarts."""
