"""Studies: every combination of a scenario's `[sweep]`, saved run by run."""
