"""Consensus: the nodes minimise the sum of their costs over one shared `x`."""
