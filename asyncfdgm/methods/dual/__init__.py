"""The Fenchel dual methods, which keep a ledger on each link."""
