"""Methods for one-way links, in which a node pushes shares of a mass to its listeners."""
