"""Every operation means on UFL what it means on NumPy."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from pytest import approx

from freefront.fem.physics.laws import on_ufl
from freefront.fem.solve.compiling import compile_form
from freefront.model.expression import NUMPY, Operation
from freefront.model.features import bounds
from freefront.model.law import Law

OPERANDS = dict.fromkeys(("+", "-", "*", "/", "^", "<", "<=", "min", "max"), 2)
OPERANDS |= {"where": 3, "blend": 3}
LAWS = {name: Operation(name, ("a", "b", "c")[: OPERANDS.get(name, 1)]) for name in NUMPY}
LAWS |= {f"power {n}": Operation("^", ("a", float(n))) for n in (-2, 1, 3, 6)}
POINTS = [(0.3, 0.7, 2), (0.7, 0.3, 2), (1.7, 1.7, 3), (-0.4, 2, 5), (0, 1, 2), (4.5, -1, 2)]
POINTS += [(-3, 2, 1), (3, 2, 1), (np.nextafter(3, 0), 2, 1), (-2.5, 2, 1)]  # for floor


@pytest.fixture(scope="module")
def compiled():
    """By law: at each point, its value and its derivative in a, from one compiled form."""
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
    element = basix.ufl.element("DG", "interval", 0, shape=(2 * len(LAWS),))
    space, point = dolfinx.fem.functionspace(mesh, element), dolfinx.fem.Constant(mesh, np.zeros(3))
    a = ufl.variable(point[0])
    laws = [on_ufl(Law(law), {"a": a, "b": point[1], "c": point[2]}) for law in LAWS.values()]
    both = ufl.as_vector([part for law in laws for part in (law, ufl.diff(law, a))])
    form = compile_form(ufl.inner(both, ufl.TestFunction(space)) * ufl.dx, MPI.COMM_SELF)
    form, rows = dolfinx.fem.create_form(form, [space], mesh, {}, {}, {point: point}), []
    for values in POINTS:
        point.value[:] = values
        rows.append(dolfinx.fem.assemble_vector(form).array.reshape(-1, 2))
    return dict(zip(LAWS, np.transpose(rows, (1, 2, 0)), strict=True))


@pytest.mark.parametrize("name", LAWS)
def test_value_and_derivative(compiled, name):
    law, at = Law(LAWS[name]), dict(zip("abc", np.transpose(POINTS), strict=True))
    with np.errstate(all="ignore"):
        value, slope = law.at(at), law.derivative("a").at(at) + 0 * at["a"]
    defined = np.isfinite(value)
    assert defined.sum() >= 2
    assert compiled[name][0][defined] == approx(value[defined], rel=1e-10, abs=0)
    smooth = defined & np.isfinite(slope) & (at["a"] != 0) & (at["a"] != at["b"])
    assert compiled[name][1][smooth] == approx(slope[smooth], rel=1e-9)


@pytest.mark.parametrize("name", [name for name in NUMPY if name != "tan"])
def test_bounds_hold_every_value(name):
    operands = ("a", Operation("cos", ("a",)), 2.0)[: OPERANDS.get(name, 1)]
    low, width = np.random.default_rng(0).uniform([[-3], [0]], [[3], [2]], (2, 200))
    with np.errstate(all="ignore"):
        least, most = bounds(Operation(name, operands), "a", low, low + width)
        values = Law(Operation(name, operands)).at(
            {"a": low + width * np.linspace(0, 1, 50)[:, None]}
        )
    outside = (values < least - 1e-12) | (values > most + 1e-12)
    assert not outside.any()
