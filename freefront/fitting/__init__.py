"""Fit a case's parameters to measurements, and find what the measurements determine."""
