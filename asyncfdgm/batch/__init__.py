"""Many runs: studies, comparisons and searches."""
