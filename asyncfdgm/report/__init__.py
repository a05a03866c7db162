"""Figures and pages from the records of runs."""
