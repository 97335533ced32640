"""The boundary condition that docs/architecture.md adds is all that the solvers need."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from cases import ROOT, linear
from meshed_cases import channel
from pytest import approx

import freefront as ff
from freefront.fem.solve.driver import Driver
from freefront.model.conditions import Condition
from freefront.model.law import Law


@dataclass(frozen=True)
class Membrane(Condition):
    permeability: Law
    reservoir: Law

    def normal_flux(self, at):
        return at.value(self.permeability) * (at.inside - at.value(self.reservoir))

    def scaled(self, scales):
        permeability = self.permeability.scaled(scales, scales.speed)
        reservoir = self.reservoir.scaled(scales, scales.unit(self.species))
        return Membrane(self.species, permeability, reservoir)


def test_it_is_the_class_that_the_docs_show():
    shown = re.search(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL
    )
    assert shown[1] in Path(__file__).read_text()


@pytest.mark.parametrize(("case", "close"), [(linear(front=5), 1e-7), (channel(5, 1), 1e-4)])
def test_a_membrane_is_that_flux(case, close):
    units = {"model.diffusivity": 30, "model.capacity": 9, "time.end": 1}
    problem = case.updated(units).problem
    wall = replace(problem.equations.back, conditions=(Membrane("u", Law(2.0), Law(7.0)),))
    equations = replace(problem.equations, boundaries=(problem.equations.front, wall))
    driver = Driver(replace(problem, equations=equations))
    while driver.time < 1:
        assert driver.advance(1) is None
    expected = ff.solve(linear(front=5).updated(units | {"wall.flux": "2*(7 - u)"})).final
    assert driver.reading().mass == approx(expected.mass, rel=close)
    assert driver.reading().mass_error < 1e-12
