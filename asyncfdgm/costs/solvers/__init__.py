"""The minimisers. They take functions and arrays, and import no cost."""
