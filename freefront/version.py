"""The release number of freefront."""

__version__ = "0.2.0"
