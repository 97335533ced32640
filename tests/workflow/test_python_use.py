"""A result in Python: asked anywhere, pickled, exported, saved and drawn."""

import base64
import copy
import inspect
import multiprocessing
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES, ROOT, general, linear, stefan
from matplotlib import pyplot
from meshed_cases import channel
from PIL import Image
from pytest import approx

import freefront as ff
from freefront.inputs.case import SECTIONS
from freefront.plots.sweeps import sweep_figure


@pytest.fixture(scope="module")
def wave(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wave")
    return ff.solve(linear(end=20), folder), folder


@pytest.fixture(scope="module")
def ripple():
    return ff.solve(channel(end=1, time__save=[0.5]))


@pytest.fixture(autouse=True)
def no_figures():
    yield
    pyplot.close("all")


def example(name, **changes):
    return ff.read_case(EXAMPLES / f"{name}.toml", changes)


@pytest.mark.parametrize(
    ("case", "times"),
    [
        (lambda: example("cells"), [0.01, 77, 399.9]),
        (lambda: stefan(0.5, end=20), [1e-4, 2.001, 13]),
        (lambda: example("closing-hole"), [0.3, 8.9]),
        (lambda: example("dose"), [10.001, 11.5]),
        (lambda: example("habitat", **{"time.end": 40}), [25, 33]),
        (lambda: example("melting"), [2.01, 7.7]),
        (lambda: example("stream"), [0.1, 9]),
        (lambda: example("two-phases"), [0.5, 12]),
        (lambda: example("chemotaxis"), [0.5, 7.7]),
    ],
)
def test_density_between_saved_times_agrees_with_a_run_saved_there(case, times):
    case = case()
    result, saved = ff.solve(case), ff.solve(case.updated({"time.save": times}))
    for name, species in saved.species.items():
        for profile in (profile for profile in species.profiles if profile.time in times):
            found = result.density(profile.x, profile.time, species=name)
            limit = 10 * case.problem.tolerance * profile.density.max()
            assert found == approx(profile.density, rel=0, abs=limit)


def test_density_broadcasts_and_is_nan_outside(wave):
    result = wave[0]
    found = result.density([-1, 3, 30, np.nan], t=[[0], [7.7], [0]])
    assert np.isnan(found).tolist() == [[1, 0, 1, 1], [1, 0, 0, 1], [1, 0, 1, 1]]
    assert (found[0, 1], found[1, 1]) == (0.5, approx(1 / (1 + np.exp(-7.7)), rel=1e-6))
    at_front = result.density(result.final.position, 20)
    assert (type(at_front), at_front) == (np.float64, approx(result.final.density, rel=1e-12))
    assert result.density([], 3).shape == result.density(3, []).shape == (0,)
    with pytest.raises(ff.InputError, match="went from 0 to 20"):
        result.density(1, 21)
    with pytest.raises(ff.InputError, match="no species 'c'"):
        result.density(1, 1, species="c")
    with pytest.raises(TypeError, match=r"density\(x, t\)"):
        result.density(1, 2, 3)


def test_a_loaded_result_goes_on_from_its_own_states_and_no_others(wave, tmp_path):
    (result, folder), x = wave, np.linspace(0, 40, 9)
    shutil.copytree(folder, out := tmp_path / "out")
    loaded, expected = ff.load(out), result.density(x, 19.5)
    assert loaded.states.latest(19.5)[0] == 18
    assert np.array_equal(loaded.density(x, 19.5), expected)
    stale = ff.load(out)
    ff.solve(linear(beta=0.2, end=20), out, overwrite=True)
    ff.load(out).density(1, 19)
    with pytest.warns(RuntimeWarning, match="solved again"):
        assert stale.density(x, 19.5) == approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["planar", "channel"])
def test_density_of_a_result_of_the_first_release(name):
    result = ff.load(ROOT / "tests" / "formats" / "1" / name)
    end, tolerance = result.final.time, result.case.problem.tolerance
    place = {"x": np.linspace(0, 0.9 * result.final.position, 5)}
    place |= {"y": 0.1} if result.outlines else {}
    expected = ff.solve(result.case).density(t=0.9 * end, **place)
    assert result.density(t=0.9 * end, **place) == approx(expected, rel=10 * tolerance)


def test_density_in_2d_agrees_with_a_run_saved_there(ripple):
    field = ff.solve(ripple.case.updated({"time.save": [0.8]})).fields[1]
    x, y = field.points[..., 0], field.points[..., 1]
    assert ripple.density(x, y, 0.8) == approx(field.density, abs=1e-3 * field.density.max())
    found = ripple.density([5.2, 5.2, 1], 0, y=[0, 3, 4])
    assert found == approx([0.5, np.nan, np.nan], nan_ok=True)
    data = ripple.to_xarray()
    assert data.density.dims == ("time", "y", "x")
    area = np.ptp(data.x.values) * np.ptp(data.y.values)
    assert float(data.density.sel(time=1).fillna(0).mean()) * area == approx(
        ripple.final.mass, rel=0.02
    )


@pytest.mark.parametrize(
    ("shape", "front", "wall"),
    [
        ("disc", "3 + 0.4*sin(2*theta)", 6),
        pytest.param("ball", "3 + 0.3*sin(theta)*sin(phi)", 0, marks=pytest.mark.slow),
    ],
)
def test_density_in_round_shapes_is_that_of_the_saved_fields(shape, front, wall):
    keys = {"domain__wall": wall, "solver__tolerance": 1e-2, "time__save": [], "end": 0.05}
    result = ff.solve(linear(shape=shape, front=front, density="0.7 + 0.1*x*cos(theta)", **keys))
    for field in result.fields:
        off_centre = field.depth < 1
        place = field.points[off_centre].T[: result.case.problem.region.dimension]
        assert result.density(*place, field.time) == approx(field.density[off_centre], abs=1e-3)
    assert np.isnan(result.density(*[1 if wall else 3] * len(place), 0.05))


@pytest.mark.parametrize("meshed", [False, True])
def test_a_saved_result_loads_and_resumes(meshed, ripple, tmp_path):
    result = ripple if meshed else ff.solve(general("chemotaxis", time__end=1))
    result.save(tmp_path)
    with pytest.raises(ff.InputError, match="already holds"):
        result.save(tmp_path)
    ff.load(tmp_path).save(tmp_path, overwrite=True)
    assert ff.load(tmp_path).final._asdict() == approx(result.final._asdict(), nan_ok=True)
    longer = result.case.updated({"time.end": 1.2})
    resumed = ff.solve(longer, tmp_path, resume=True).final
    assert resumed.mass == approx(ff.solve(longer).final.mass, rel=10 * longer.problem.tolerance)


def test_cases_and_results_pickle_and_copy(tmp_path):
    (data := tmp_path / "start.csv").write_text("x,density\n0,0.5\n25,0.5\n")
    case = linear(end=3, front__velocity=lambda u: 0.5 * u + 1, initial__file=data)
    result = ff.solve(case)
    assert result.predicted_wave
    data.unlink()
    assert copy.copy(case) == copy.deepcopy(case) == case
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):  # noqa: S301
        assert twin.density(26, 2.5) == result.density(26, 2.5)
        assert ff.solve(twin.case).final.position == result.final.position


def test_a_result_comes_back_from_a_pool(wave):
    case = linear(end=20, front__velocity=lambda u: 0.5 * u + 1)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (result,) = pool.map_async(ff.solve, [case]).get(timeout=200)
    assert result.density(30, 7.7) == approx(wave[0].density(30, 7.7), rel=1e-6)


def test_an_initial_density_may_be_a_pair_of_arrays(tmp_path):
    x = np.linspace(0, 25, 51)
    case = linear(end=1, density=(x, 0.2 + x / 100), initial__perturbation=0.5)
    x[:] = 0
    assert ff.solve(case, tmp_path).at(0).mass == approx(1.5 * 8.125)
    assert ff.load(tmp_path).density(10, 0) == approx(0.45)
    assert case == case.updated({})
    assert len(repr(case)) < 400


def test_tables_for_pandas_and_xarray(monkeypatch):
    result = ff.solve(general("two_phases", units__length="mm", units__density__v="mM"))
    assert result.to_dataframe().set_index("time").loc[5].mass_v == result.at(5).mass_v
    last = result.to_xarray().sel(time=20)
    assert np.trapezoid(last.density_v, last.x) == approx(float(last.mass_v), rel=1e-4)
    assert (last.front_position, last.x.units, last.density_v.units) == (
        result.final.position,
        "mm",
        "mM",
    )
    even = result.to_xarray(x=[5, 12, 20]).sel(time=5)
    assert np.isnan(even.density).values.tolist() == [False, True, True]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ModuleNotFoundError, match="pip install pandas"):
        result.to_dataframe()


def test_reprs_say_what_was_given_and_help_names_every_key(wave):
    assert "front=Front(velocity='alpha*u + beta'),\n" in repr(wave[0].case)
    assert "Stop" not in repr(wave[0].case)
    assert "completed at t = 20, invading" in repr(wave[0])
    for kind in (ff.Case, *SECTIONS.values()):
        keys = inspect.signature(kind).parameters
        assert [key for key in keys if f"`{key}`" not in kind.__doc__] == [], kind


def test_plots_follow_matplotlibs_habits(wave, ripple, tmp_path):
    result = wave[0]
    result.plot(tmp_path / "a.png")
    assert not pyplot.get_fignums()
    assert result.plot() is pyplot.gcf()
    _, (left, right) = pyplot.subplots(1, 2)
    for each in (result, ripple):
        assert each.plot_front(ax=left, label="mine") is left
    assert np.array_equal(left.lines[0].get_ydata(), result.history.position)
    assert left.lines[0].get_color() != left.lines[1].get_color()
    assert result.plot_profiles(ax=right) is right
    assert len(pyplot.get_fignums()) == 2
    with pytest.raises(ff.InputError, match="needs a 1D run"):
        ripple.plot_space_time()


def test_a_result_shows_its_summary_and_picture_in_a_notebook(wave):
    shown = wave[0]._repr_mimebundle_()
    assert "front position" in shown["text/html"]
    assert base64.b64decode(shown["image/png"]).startswith(b"\x89PNG")
    assert not pyplot.get_fignums()


def test_each_species_has_its_own_scale_and_units_and_a_dot_on_the_front():
    result = ff.solve(example("spheroid", **{"time.end": 3}))
    cells, oxygen, position, speed = result.plot().get_axes()
    assert cells.get_ylim()[1] < 1e-3 < 100 < oxygen.get_ylim()[1]
    assert (oxygen.get_ylabel(), speed.get_ylabel()) == ("oxygen (mmHg)", "outward speed (µm/day)")
    assert position.lines[0].get_ydata()[-1] == result.final.position
    for name, species in (
        ("two-phases", "u"),
        ("two-phases", "v"),
        ("chemotaxis", "signal"),
        ("stream", "u"),
    ):
        result = ff.solve(example(name, **{"time.end": 1}))
        axes = result.plot_profiles(species=species)
        ends = [result.final.position, result.final.extra.get("rear_position")]
        assert list(axes.lines[-1].get_xdata()) == approx([end for end in ends if end])
        assert axes.get_ylim()[0] < 0


def test_a_last_spike_and_a_dead_population_flatten_nothing():
    spiked = ff.solve(example("spherical", **{"stop.front_position": 0.3}))
    assert spiked.final.speed < -5
    assert spiked.plot_speed().get_ylim()[0] > -2
    dead = ff.solve(example("extinction", **{"time.save": None, "time.end": 200}))
    assert dead.plot_profiles().get_yscale() == "log"


def test_a_sweeps_map_covers_its_range_and_marks_its_samples():
    row = {"outcome": "completed", "behaviour": "invading"}
    rows = ff.Sweep({"a": a, "b": b} | row for a in (0, 1, 3) for b in (0.1, 1, 10))
    for axes in (rows.plot_map(), sweep_figure(["a", "b"], rows).axes[0]):
        assert [*axes.get_xlim(), *axes.get_ylim()] == approx([0, 3, 0.1, 10])
        assert len(axes.lines[0].get_xdata()) == 9
    assert rows.plot() is pyplot.gcf()
    assert "9 points over a, b" in rows._repr_mimebundle_()["text/html"]


def test_plot_draws_a_space_time_diagram_and_an_animation(wave, command):
    shutil.copytree(wave[1], "out")
    assert command("plot", "out", "--kind", "space-time").status == 0
    assert Path("out/space-time.png").stat().st_size > 10_000
    assert command("plot", "out", "--out", "film.gif").status == 0
    with Image.open("film.gif") as film:
        assert film.n_frames == 61
    Path("out/profiles.gif").write_text("mine")
    assert command("plot", "out", "--kind", "animation").status == 2
    mesh = wave[0].plot_space_time().collections[0]
    edge = mesh.get_coordinates()[-1, -1]
    assert (*edge, mesh.get_array()[-1, -1]) == approx(
        (wave[0].final.position, 20, wave[0].final.density)
    )


def test_the_command_line_never_loads_pyplot(wave, tmp_path):
    script = "import sys; from freefront.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    arguments = ["plot", wave[1], "--out", tmp_path / "a.png"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    assert {"matplotlib.figure", "matplotlib.pyplot"} & set(done.stdout.split()) == {
        "matplotlib.figure"
    }
