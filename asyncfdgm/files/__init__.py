"""Readers and writers: tables, traces, topologies, scenarios and results."""
