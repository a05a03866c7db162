"""What every layer needs: errors, checks, limits, seeds, wording, logs and progress."""
