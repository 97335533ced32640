"""Output folders, in which freefront replaces or removes only what it can show that it wrote."""
