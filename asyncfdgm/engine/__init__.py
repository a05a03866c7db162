"""Wires problems, methods, network and protocol together, and observes the run."""
