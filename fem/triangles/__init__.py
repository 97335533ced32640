"""The geometry of 2D fronts of any shape, on moving curved triangles."""
