"""Travelling waves and their stability."""
