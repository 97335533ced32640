"""Check a run against the paper's finite differences, or against the user's own results."""
