"""The 1D mesh, its elements and its adaptation."""
