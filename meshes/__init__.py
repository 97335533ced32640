"""Reference meshes, grading, adaptation and transfer. Internal."""
