"""This package holds the 1D mesh, its elements and its adaptation."""
