"""Topologies, traces and failure schedules."""
