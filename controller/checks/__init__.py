"""What `emsd check --live` reaches, and what it makes of each."""
