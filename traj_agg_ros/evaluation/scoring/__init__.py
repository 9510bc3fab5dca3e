"""Every model's errors against what happened, and their sums."""
