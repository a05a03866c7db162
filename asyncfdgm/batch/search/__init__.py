"""Searches by many runs: for the worst link failures, and for the cause of a bad run."""
