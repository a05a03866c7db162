"""Power grids: MATPOWER cases, and plain tables of generators."""
