"""The wire: connections, transactions and register types."""
