"""This internal package holds the reference meshes, their adaptation and solution transfer."""
