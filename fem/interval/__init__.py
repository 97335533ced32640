"""The 1D geometry: fixed intervals that stretch with the boundaries."""
