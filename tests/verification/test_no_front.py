"""Cases with no [front], in which nothing moves."""

import math
import subprocess

import numpy as np
import pytest
from cases import FREEFRONT, MPIEXEC
from pytest import approx
from scipy.optimize import brentq
from scipy.special import j0, jn_zeros

import freefront as ff
from freefront.inputs.case import from_tables, to_tables
from freefront.inputs.case.files import portable, to_toml
from freefront.plots.sweeps import sweep_figure
from freefront.runs.sweeping import solve_point

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BOX = {"shape": "region", "dish": {"x": [0, 30], "y": [0, 8]}}
DOMAINS = {
    "interval": {"front": 30},
    "spines": {"shape": "channel", "front": 30, "width": 8},
    "triangles": BOX,
}
RATE = 7 * (math.pi / 30) ** 2


def case(domain=DOMAINS["interval"], **changes):
    """One cosine decays about a mean of 40."""
    tables = {
        "model": {"diffusivity": 7, "reaction": 0},
        "domain": domain,
        "initial": {"density": "40 + 25*cos(pi*x/30)"},
        "time": {"end": 10, "save": [5]},
        "track": {"level": 45},
    }
    return from_tables(tables).updated({k.replace("__", "."): v for k, v in changes.items()})


def crossing(t):
    return 30 / math.pi * math.acos(0.2 * math.exp(RATE * t))


def titles(figure):
    return " ".join(axes.get_title(loc="left") for axes in figure.axes)


@pytest.mark.parametrize("mesh", DOMAINS)
def test_the_level_is_followed_saved_and_resumed(mesh, tmp_path):
    ff.solve(case(DOMAINS[mesh], time__end=5), tmp_path)
    ff.solve(case(DOMAINS[mesh]), tmp_path, resume=True)
    result, error = ff.load(tmp_path), 1e-6 if mesh == "interval" else 2e-3
    place, speed = result.final.level_position, result.final.level_speed
    if mesh == "triangles":
        place, speed = math.pi * place**2 / 8, 2 * math.pi * place * speed / 8
    assert place == approx(crossing(10), rel=error)
    assert speed == approx((crossing(10.0001) - crossing(9.9999)) / 0.0002, rel=10 * error)
    assert result.final.mass == approx(1200 * (1 if mesh == "interval" else 8), rel=error / 10)
    assert np.ptp(result.history.position) < 1e-6 and result.predicted_wave is None
    lines = str(result).splitlines()
    assert lines[2].startswith("  level") and "u = 45" in lines[2]
    drawn = titles(result.plot(tmp_path / "own.png"))
    assert "= 45" in drawn and "front" not in f"{drawn} {result} {result!r}".lower()
    assert "[front]" not in (tmp_path / "resolved-case.toml").read_text()


@pytest.mark.parametrize(
    "domain",
    [
        {"shape": "circular", "front": 30},
        {"shape": "disc", "front": 30},
        {"shape": "region", "dish": {"radius": 30}},
    ],
    ids=lambda domain: domain["shape"],
)
def test_a_round_dish_with_a_signed_field_held_at_its_edge(domain):
    k, is_region = jn_zeros(0, 1)[0] / 30, domain["shape"] == "region"
    held = {"wall_density" if is_region else "front_density": -4}
    squared = "x^2 + y^2" if is_region else "x^2"
    terms = (f"{(-k * k / 4) ** n / math.factorial(n) ** 2}*({squared})^{n}" for n in range(1, 9))
    start = f"25*(1 + {' + '.join(terms)}) - 4"  # the series of Bessel's J0
    given = ff.Case(
        species={
            "heat": ff.Species(
                diffusivity=7,
                initial=start,
                signed=True,
                **held,
            ),
            "matrix": ff.Species(diffusivity=0, initial=3, reaction="-0.2*matrix*(mod(t, 4) < 2)"),
        },
        domain=ff.Domain(**domain),
        track=ff.Track(level=-1),
        time=ff.Time(end=10, save=[]),
    )
    result = ff.solve(given)
    radius = brentq(lambda r: 25 * math.exp(-7 * k * k * 10) * j0(k * r) - 3, 0, 30)
    assert result.final.level_position == approx(radius, rel=1e-3)
    assert result.final.mass_matrix == approx(2700 * math.pi * math.exp(-1.2), rel=1e-2)
    axes = result.plot_profiles()
    if given.problem.region.meshed:
        points = axes.collections[-1].get_paths()[0].vertices
        assert np.hypot(*points.T) == approx(radius, rel=1e-2)


def test_a_ball_with_no_front(tmp_path):
    given = case({"shape": "ball", "front": 30}, time__end=1, solver__tolerance=1e-2)
    result, radial = ff.solve(given), ff.solve(given.updated({"domain.shape": "spherical"}))
    assert result.final.level_position == approx(radial.final.level_position, rel=1e-2)
    assert "Where $u$ = 45" in titles(result.plot(tmp_path / "run.png"))


def test_a_flux_through_the_edge_of_a_dish_on_two_ranks(tmp_path):
    (tmp_path / "dish.toml").write_text(to_toml(portable(case(BOX, wall__flux=0.5))[0]))
    words = [
        MPIEXEC,
        "-n",
        "2",
        FREEFRONT,
        "run",
        tmp_path / "dish.toml",
        "--out",
        tmp_path / "out",
    ]
    job = subprocess.run(words, capture_output=True, text=True, timeout=300, check=False)
    assert job.returncode == 0 and "level area" in job.stdout, job.stderr
    assert ff.load(tmp_path / "out").final.mass == approx(9600 + 0.5 * 76 * 10, rel=1e-4)


@pytest.mark.parametrize(("level", "said"), [(None, "none is tracked"), (99, "is not crossed")])
def test_without_a_crossing_the_peak_and_the_mass_are_shown(level, said, tmp_path):
    result = ff.solve(case(track__level=level, time__end=400))
    assert said in str(result) and result.behaviour == "steady"
    assert "peak density    40.0000" in str(result)
    assert "Peak density Mass" in titles(result.plot(tmp_path / "run.png"))


def test_a_sweep_reports_and_draws_the_level():
    rows = [{"time.end": t} | solve_point(to_tables(case()), {"time.end": t}) for t in (6, 8)]
    assert [row["level_position"] for row in rows] == approx([crossing(6), crossing(8)], rel=1e-6)
    axes = sweep_figure(["time.end"], rows).axes[0]
    assert [line.get_ydata()[0] for line in axes.lines] == [row["level_speed"] for row in rows]


@pytest.mark.parametrize(
    ("domain", "changes", "key"),
    [
        (BOX, {"front__velocity": 1}, "domain.wounds"),
        (BOX, {"front__velocity": 0, "front__density": 1}, "domain.wounds"),
        ({"front": 30}, {"stop__front_position": 40}, "stop.front_position"),
        ({"front": 30}, {"domain__front": 0, "wall__density": 1}, "domain.front"),
        ({"front": 30}, {"front__density": 1}, "front.velocity"),
        ({"front": 30}, {"domain__rear": 3}, "front.velocity"),
    ],
)
def test_what_needs_a_front_is_refused(domain, changes, key):
    with pytest.raises(ff.InputError) as refusal:
        case(domain, **changes)
    assert refusal.value.key == key


def test_a_dish_takes_a_front_at_rest_but_no_condition_there():
    assert not case(BOX, front__velocity=0).problem.has_front
    tables = {"species": {"n": {"initial": 1, "front_flux": 2}}, "domain": BOX, "time": {"end": 1}}
    with pytest.raises(ff.InputError, match=r"species\.n\.front_flux: .* wall_flux"):
        from_tables(tables)
