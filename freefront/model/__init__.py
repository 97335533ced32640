"""This package defines the model for every solver: formulas, laws, problems and records."""
