"""The consensus problem of a table: one linear model for all the nodes' rows."""
