"""This package holds the meshes of triangles with curved boundaries, for 2D fronts of any shape."""
