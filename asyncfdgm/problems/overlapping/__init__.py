"""Nodes that share only some of their variables."""
