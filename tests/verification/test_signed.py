"""Fields that may be negative, such as temperatures and pressures."""

import math
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc

import freefront as ff
from freefront.inputs.case import from_tables
from freefront.plots.frames import colour_limits

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def rod(**changes):
    """A rod of length 30 whose one cosine decays about a mean of -40."""
    tables = {
        "model": {"diffusivity": 7, "reaction": 0, "signed": True},
        "front": {"velocity": 0},
        "domain": {"front": 30},
        "initial": {"density": "-40 + 25*cos(pi*x/30)"},
        "time": {"end": 10},
    }
    return from_tables(tables).updated({k.replace("__", "."): v for k, v in changes.items()})


RATE = 7 * (math.pi / 30) ** 2


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({}, "initial.density"),
        ({"initial__density": [[0, 30], [1, -1]]}, "initial.density"),
        ({"initial__density": 1, "wall__density": -3}, "wall.density"),
        ({"initial__density": 1, "front__density": -3}, "front.density"),
        ({"initial__density": 1, "track__level": -3}, "track.level"),
        ({"initial__density": 1, "stop__front_density": 0}, "stop.front_density"),
    ],
)
def test_a_negative_value_is_refused_with_signed_as_a_fix(changes, key):
    case = rod(**changes)
    with pytest.raises(ff.InputError, match="signed = true") as refusal:
        case.updated({"model.signed": False})
    assert refusal.value.key == key


@pytest.mark.parametrize("value", ["yes", 1, "true"])
def test_signed_is_true_or_false(value):
    with pytest.raises(ff.InputError, match=r"model\.signed: .* true or false"):
        rod(model__signed=value)


def test_only_the_species_that_is_signed_may_be_negative():
    species = {"p": ff.Species(initial=-1, signed=True), "n": ff.Species(initial=-1)}
    with pytest.raises(ff.InputError, match=r"species\.n\.initial: .* If n may be negative"):
        ff.Case(
            species=species,
            front=ff.Front(velocity=0),
            domain=ff.Domain(front=1),
            time=ff.Time(end=1),
        )


def test_laws_and_units_are_judged_at_the_negative_values():
    scales = rod(model__diffusivity="-u/8", model__reaction="1e-9 - u").problem.scales
    assert (scales.density, scales.time) == (64, 1)
    assert scales.length == 4  # sqrt(65/8), to a power of two
    with pytest.raises(ff.InputError, match=r"model\.diffusivity: is -65 at u = -65"):
        rod(model__diffusivity="u")


def test_signed_silences_the_warning_and_changes_no_number():
    case = rod(initial__density=2, model__reaction=-3)
    with pytest.warns(RuntimeWarning, match="is negative .* signed = true"):
        plain = ff.solve(case.updated({"model.signed": None}))
    signed = ff.solve(case)
    assert not signed.warnings
    assert [plain.final.density, signed.final.density] == pytest.approx([-28, -28], rel=1e-6)


def test_a_negative_level_is_tracked_and_stopped_on():
    result = ff.solve(rod(track__level=-45, stop__front_density=-50, time__end=100))
    assert result.outcome == "stopped"
    assert result.final.time == pytest.approx(math.log(2.5) / RATE, rel=1e-5)
    assert result.final.level_position == pytest.approx(20, rel=1e-5)
    assert result.final.mass == pytest.approx(-1200, rel=1e-9)


def test_a_table_below_zero_is_run_saved_and_resumed(command, tmp_path):
    x = np.linspace(0, 30, 301)
    rows = np.c_[x, -40 + 25 * np.cos(np.pi * x / 30)]
    np.savetxt("start.csv", rows, delimiter=",", header="x,density", comments="")
    (tmp_path / "rod.toml").write_text(
        "[model]\ndiffusivity = 7\nreaction = 0\n[front]\nvelocity = 0\n[domain]\nfront = 30\n"
        '[initial]\nfile = "start.csv"\n[time]\nend = 4\n'
    )
    refused = command("run", "rod.toml")
    assert refused.status == 2 and "signed = true" in refused.err
    signed = "run", "rod.toml", "--set", "model.signed=true"
    assert command(*signed).status == 0
    done = command(*signed, "--resume", "--set", "time.end=10")
    assert done.status == 0 and "Warning" not in done.err
    result = ff.load("rod-results")
    assert result.case.model.signed is True
    assert result.final.density == pytest.approx(-40 - 25 * math.exp(-10 * RATE), rel=1e-5)


def test_a_field_with_no_mass_is_steady_and_drawn_on_plain_axes():
    result = ff.solve(rod(initial__density="25*cos(pi*x/30)", time__end=400))
    assert result.behaviour == "steady"
    assert "mass            0 to within 1e-05" in str(result)
    axes = result.plot_profiles()
    assert axes.get_yscale() == "linear"
    assert axes.get_ylim() == pytest.approx((-27, 27))
    assert result.plot_space_time().collections[0].get_clim() == pytest.approx((-25, 25))


@pytest.mark.parametrize("values", [[-5.0, -5.0], [-3e-6, 0.0], [-9.0, -2.0], [-1.0, 4.0]])
def test_a_colour_scale_fits_a_negative_field(values):
    low, high = colour_limits([np.array(values)])
    size = np.abs(values).max()
    assert low < high < low + 2 * size
    assert low <= values[0] + 0.05 * size and high >= values[1] - 0.05 * size


@pytest.mark.parametrize(
    "domain",
    [
        {"shape": "channel", "width": 20},
        {"shape": "region", "front": None, "colonies": [{"x": [0, 30], "y": [0, 20]}]},
    ],
    ids=["spines", "triangles"],
)
def test_a_negative_field_in_two_dimensions(domain):
    result = ff.solve(rod(**{f"domain__{k}": v for k, v in domain.items()}))
    assert result.final.mass == pytest.approx(-1200 * 20, rel=1e-4)
    exact = -40 + 25 * math.exp(-10 * RATE) * math.cos(math.pi / 6)
    assert result.density(5, 7, 10) == pytest.approx(exact, rel=1e-3)


def test_ice_below_zero_melts_as_neumann_found():
    water = ff.Species(wall_density=1, front_density=0)
    ice = ff.Species(side="beyond", initial=-1, front_density=0, far_wall_density=-1, signed=True)
    case = ff.Case(
        species={"water": water, "ice": ice},
        front=ff.Front(velocity="-slope(water) + slope(ice)"),
        domain=ff.Domain(front=0, far_wall=1),
        time=ff.Time(end=0.01),
    )
    root = brentq(
        lambda k: k * math.sqrt(math.pi) * math.exp(k * k) - 1 / erf(k) + 1 / erfc(k), 0.1, 1
    )
    assert 0.2 * root == pytest.approx(0.07555196, rel=1e-7)
    assert ff.solve(case).final.position == pytest.approx(0.2 * root, rel=1e-5)


def test_negative_measurements_are_fitted():
    times = np.array([2.0, 4, 6, 8, 10])
    values = {"time": times, "density": -40 - 25 * np.exp(-RATE * times)}
    case = rod(parameters__D=3, model__diffusivity="D").updated(
        {"fit.parameters": {"D": [1, 20]}, "fit.data": [{"values": values}], "fit.starts": 1}
    )
    with warnings.catch_warnings(action="ignore"):  # that the data have no noise
        fitted = ff.fit(case, workers=1)
    assert fitted.parameters["D"].estimate == pytest.approx(7, rel=1e-4)
    assert not any("negative" in warning for warning in fitted.warnings)
