"""The 1D solver, for planar, circular and spherical fronts."""
