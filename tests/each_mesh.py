"""Solve a case on a chosen mesh, and make sure that it stayed there."""

from unittest import mock

import pytest

import freefront as ff
from freefront.fem.compat import petsc_build

MESHES = ("interval", "spines", "triangles")
needs_compiled_loop = pytest.mark.skipif(not petsc_build(), reason="this PETSc has no headers")


def solve_on(mesh, case):
    """A smooth channel or disc would start on spines, so for triangles the choice is overridden."""
    from freefront.parallel import start_petsc

    start_petsc()
    from freefront.fem.solve import driver
    from freefront.fem.triangles.geometry import Triangles

    choose, advance, used = driver.geometry_for, driver.Driver.advance, set()

    def chosen(*arguments):
        return Triangles if mesh == "triangles" else choose(*arguments)

    def watched(self, *arguments):
        ending = advance(self, *arguments)
        used.add(self.geometry.name)
        return ending

    with (
        mock.patch.object(driver, "geometry_for", chosen),
        mock.patch.object(driver.Driver, "advance", watched),
    ):
        result = ff.solve(case)
    assert (result.outcome, used) == ("completed", {mesh}), result.message
    return result
