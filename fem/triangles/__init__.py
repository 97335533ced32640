"""This package solves for 2D fronts of any shape, on moving curved triangles."""
