"""Cross-validation: the paper's finite differences, and the user's own results."""
