"""Which way a front leaves the wall on which it starts."""

import math

import pytest
from scipy.optimize import brentq

import freefront as ff
from freefront.inputs.case import from_tables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def core(**changes):
    """A gas diffuses through a crust to the shrinking core of a pellet."""
    tables = {
        "model": {"diffusivity": 6e-6, "reaction": 0},
        "wall": {"flux": "2e-4*(1 - u)"},
        "front": {"velocity": "0.08*20*u/109500", "flux": "-0.08*u"},
        "domain": {"shape": "spherical", "wall": 0.01, "front": 0.01, "grows": "inward"},
        "time": {"end": 2e5, "save": [30]},
    }
    return from_tables(tables).updated({k.replace("__", "."): v for k, v in changes.items()})


def test_a_core_shrinks_and_is_resumed(tmp_path):
    early = ff.solve(core(time__end=5e4), tmp_path)
    assert early.history.position[0] == 0.01 > early.at(30).position
    assert early.profiles[-1].x[[0, -1]] == pytest.approx([early.final.position, 0.01])
    assert early.final.mass > 0 and early.final.speed > 0
    assert ff.load(tmp_path).case.problem.region.outward == -1
    result = ff.solve(core(), tmp_path, resume=True)
    assert result.outcome == "reached-wall" and "centre" in result.message
    assert result.final.time == pytest.approx(107161, rel=1e-5)


@pytest.mark.parametrize(("grows", "way"), [("inward", -1), ("outward", 1), (None, 1)])
def test_a_flat_layer_follows_neumann_either_way(grows, way):
    case = ff.Case(
        model=ff.Model(diffusivity=3, reaction=0),
        wall=ff.Wall(density=5),
        front=ff.Front(condition="stefan", kappa=0.6),
        domain=ff.Domain(wall=2, front=2, grows=grows),
        time=ff.Time(end=4),
    )
    root = brentq(lambda k: k * math.sqrt(math.pi) * math.exp(k * k) * math.erf(k) - 1, 0.1, 1)
    result = ff.solve(case)
    assert result.final.position == pytest.approx(2 + way * 2 * root * math.sqrt(12), rel=1e-5)
    exact = 5 * (1 - math.erf(1 / (2 * math.sqrt(12))) / math.erf(root))
    assert result.density(2 + way, 4) == pytest.approx(exact, rel=1e-5)


def test_a_layer_on_a_round_wall_is_warned_of_unless_its_way_is_given():
    with pytest.warns(RuntimeWarning, match=r'domain\.grows = "inward"'):
        unsaid = ff.solve(core(domain__grows=None, time__end=100))
    said = ff.solve(core(domain__grows="outward", time__end=100))
    assert said.final.position == unsaid.final.position > 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain__grows": "in"}, "is not known"),
        ({"domain__front": 0.02}, "starts at 0.02, not inward of the wall"),
        ({"domain__front": 0.005, "domain__grows": "outward"}, "not outward of the wall"),
        ({"domain__front": 0, "domain__wall": 0}, "inward of the centre"),
        ({"domain__rear": 0.01}, "not on a rear"),
        ({"domain__shape": "ball", "domain__front": 0.005}, "in a ball none can"),
    ],
)
def test_grows_is_refused_where_it_has_no_meaning(changes, message):
    with pytest.raises(ff.InputError, match=rf"domain\.grows: .*{message}"):
        core(**changes)


def test_a_far_wall_lies_the_way_that_the_layer_grows():
    tables = {
        "species": {"a": {"wall_density": 1}, "b": {"side": "beyond", "initial": 2}},
        "front": {"velocity": 0.25},
        "domain": {"shape": "circular", "wall": 3, "front": 3, "far_wall": 0},
        "time": {"end": 4},
    }
    with pytest.raises(ff.InputError, match=r'far_wall: .*domain\.grows = "inward"'):
        from_tables(tables)
    tables["domain"]["grows"] = "inward"
    result = ff.solve(from_tables(tables))
    assert result.final.position == pytest.approx(2, rel=1e-7)
    assert result.final.mass_b == pytest.approx(18 * math.pi, rel=1e-6)
    assert result.species["b"].profiles[-1].x[[0, -1]] == pytest.approx([0, 2])
