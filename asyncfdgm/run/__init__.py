"""The one way to launch a run, from a scenario or from objects."""
