"""The model, defined once for every solver: formulas, laws, problems and records."""
