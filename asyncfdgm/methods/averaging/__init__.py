"""The methods in which a node averages with its neighbours and steps along its own cost."""
