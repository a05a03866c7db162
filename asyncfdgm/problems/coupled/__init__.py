"""Shared resources: each node has its own variable, and the nodes agree on prices."""
