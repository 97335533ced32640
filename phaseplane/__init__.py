"""Travelling waves and their stability, with no finite elements."""

from freefront.phaseplane.search import Waves, find_waves, waves_of
from freefront.phaseplane.wave import Wave

__all__ = ["Wave", "Waves", "find_waves", "waves_of"]
