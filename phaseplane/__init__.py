"""Find travelling waves and their stability, with NumPy and SciPy alone.

`find_waves` lists the waves of one front. `PhasePlane` holds what is common to every front: the
trajectories, the speed curve and the regime map.
"""

from freefront.phaseplane import series
from freefront.phaseplane.plane import PhasePlane
from freefront.phaseplane.regimes import RegimeMap
from freefront.phaseplane.search import Waves, find_waves
from freefront.phaseplane.search import waves_of as waves_of  # for runs, which hold Equations
from freefront.phaseplane.steady import steady_disturbance
from freefront.phaseplane.wave import Wave

__all__ = [
    "PhasePlane",
    "RegimeMap",
    "Wave",
    "Waves",
    "find_waves",
    "series",
    "steady_disturbance",
]
