"""This package holds the meshes of spines, which run from a wall or centre out to the front."""
