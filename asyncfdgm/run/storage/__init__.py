"""Results and event logs on disk."""
