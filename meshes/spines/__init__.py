"""Meshes of spines, which run from a wall or centre out to the front."""
