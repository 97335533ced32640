"""Populations with a moving edge."""
