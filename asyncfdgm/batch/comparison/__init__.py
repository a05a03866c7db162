"""`compare`: tune each method alike, then run it on other seeds."""
