"""The moving-mesh solver, for channel, disc and ball."""
