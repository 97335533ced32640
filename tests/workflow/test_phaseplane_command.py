"""`freefront waves`, as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from freefront import Front, Model
from freefront.cli import main
from freefront.phaseplane import find_waves
from freefront.plots.waves import waves_figure

TWO_WAVES = ("--alpha", "-1.4", "--beta", "1.5")
STEFAN = ("--set", "front.condition=stefan", "--set", "front.kappa=0.5")


@pytest.fixture
def waves(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(["waves", *words]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in words else printed.out + printed.err

    return run


def test_it_works_where_dolfinx_cannot_be_imported():
    heavy = [
        "dolfinx",
        "ufl",
        "basix",
        "petsc4py",
        "mpi4py",
        "vtk",
        "pyvista",
        "matplotlib",
        "scipy",
    ]
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({heavy}));"
        "from freefront.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "waves", *TWO_WAVES, "--json"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["waves"]
    assert [wave["speed"] for wave in found] == approx([-0.22265113751240104, 1.4376160944189253])
    assert [wave["stable"] for wave in found] == [False, True]


def test_a_case_needs_only_its_front(waves, tmp_path):
    (tmp_path / "a.toml").write_text('[front]\nvelocity = "0.5*u + 1"\n')
    tension = ("--set", "front.surface_tension=0.1")
    (wave,) = waves("a.toml", *tension, "--wavenumbers", "0.5,1", "--json")["waves"]
    assert wave["growth_rate"] == approx(-0.5368175508534229)
    assert wave["transverse_growth_rates"] == approx([-0.04008066338175009, -0.1331362449240454])


def test_the_table_gives_the_waves_and_the_range_searched(waves):
    _, slower, faster, _, searched, *_ = waves(*TWO_WAVES).splitlines()
    assert slower.split() == ["-0.2226511375", "1.230465098", "1", "unstable", "1.52114"]
    assert faster.split()[3] == "stable"
    assert "1.99997" in searched
    assert "neutral" in waves("--alpha", "-1e0", "--beta", "1")


def test_no_wave_is_an_answer_but_no_search_is_not(waves):
    assert "faster than the wave" in waves("--alpha", "0", "--beta", "3")
    assert "could not be searched" in waves(*STEFAN, "--set", "model.diffusivity=u", status=1)


def test_a_measured_speed_or_density_gives_the_other(waves):
    (by_speed,) = waves("--speed", "1", "--json")["fronts"]
    (by_density,) = waves("--density", "0.2123165547512149", "--json")["fronts"]
    assert by_speed == approx(by_density)
    assert by_speed["stable_above_alpha"] == approx(-1.8982547518831947)
    (front,) = waves(*STEFAN[:2], "--speed", "1.1861484778776874", "--json")["fronts"]
    assert front["kappa"] == approx(20)
    assert "No monotone wave" in waves("--speed", "2")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "--alpha and --beta"),
        (("--alpha", "1"), "Give both"),
        (("missing.toml",), "missing.toml"),
        (("a.toml", *TWO_WAVES), "--set parameters.alpha"),
        ((*TWO_WAVES, "--plot", "a.docx"), ".png"),
        ((*TWO_WAVES, "--wavenumbers", "1e9"), "at most"),
        (("--figure", "series"), "--plot"),
        (("--figure", "steady", "--plot", "a.png"), "--alpha"),
        ((*STEFAN, "--density", "1"), "Give --speed"),
        ((*STEFAN, "--figure", "regimes", "--plot", "a.png"), "mass-conserving"),
    ],
)
def test_bad_input_says_what_to_do(waves, words, message):
    assert message in waves(*words, status=2)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (STEFAN, "Leading eigenfunction"),
        (("--alpha", "0", "--beta", "3"), "No wave"),
        (("--speed", "-3"), "unstable node at 0"),
        (("--figure", "steady", "--alpha", "-1.2"), "At the front"),
    ],
)
def test_pictures(waves, tmp_path, words, text):
    waves(*words, "--plot", "new/a.svg")
    assert text in (tmp_path / "new" / "a.svg").read_text()


def test_it_prints_the_spreading_speed(waves):
    outrun = ("--alpha", "0.5", "--beta", "1", "--set", "model.diffusivity=u")
    assert "0.70710678, as a sharp wave" in " ".join(waves(*outrun).split())
    report = waves(*outrun[:4], "--set", "model.reaction=-u*log(u)", "--json")
    assert (report["spreading_speed"], report["spreading_kind"]) == (None, "unbounded")


FRONT = '[front]\nvelocity = "0.5"\n'


def test_a_rear_has_its_own_waves(waves, tmp_path):
    (tmp_path / "a.toml").write_text(f"{FRONT}[domain]\nrear = -2\nfront = 2\n")
    assert "rear's answer is the same" in waves("a.toml")
    report = waves("a.toml", "--set", "model.drift=-0.5", "--json")
    assert report["waves"][0]["front_density"] == approx(0.2123165547512149)
    assert report["rear"]["waves"][0]["front_density"] == 1
    assert (report["spreading_speed"], report["rear"]["spreading_speed"]) == (1.5, 2.5)
    assert "The rear, whose" in waves("a.toml", "--set", "rear.velocity=1")


def test_it_reads_walls_and_species_and_warns_of_unused_parameters(waves, tmp_path):
    text = '[parameters]\nD = 4\n[wall]\nflux = "exp(t)"\n[species.n]\nreaction = "n*(1 - n)"\n'
    (tmp_path / "a.toml").write_text(FRONT + text)
    assert "Nothing uses the parameter D" in waves("a.toml")
    plain = waves("--alpha", "0", "--beta", "0.5", "--json")
    assert waves("a.toml", "--json") == plain


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('[model]\ncapacity = "1 + r"\n[domain]\nshape = "circular"', "reaction changes with x"),
        ('flux = "sin(t)"', "a law of the front changes with t"),
        ('[model]\ndrift = "u"', "constant drift"),
        ("[species.n]\n[species.c]", "this case has 2"),
        ("[species.n]\ndiffusivity = 0", "that diffuses"),
    ],
)
def test_it_says_why_it_does_not_apply(waves, tmp_path, text, reason):
    (tmp_path / "a.toml").write_text(FRONT + text)
    assert reason in " ".join(waves("a.toml", status=1).split())
    assert reason in " ".join(waves("a.toml", "--plot", "a.png", status=2).split())


def test_a_measurement_allows_for_drift_and_flux(waves):
    general = ("--set", "model.drift=0.3", "--set", "front.flux=-0.2*u^2", "--json")
    (wave,) = waves("--alpha", "0", "--beta", "0.9", *general)["waves"]
    (by_speed,) = waves("--speed", "0.9", *general)["fronts"]
    (by_density,) = waves("--density", str(wave["front_density"]), *general)["fronts"]
    assert by_speed == approx(by_density)
    assert by_speed == approx({name: wave[name] for name in by_speed})


@pytest.mark.parametrize(
    ("front", "model"),
    [
        (Front(velocity="-1.4*u + 1.5"), Model()),
        (Front(velocity="1 - outflow(u)^2", density=0), Model(diffusivity="u^2")),
    ],
)
def test_the_phase_plane_draws_unstable_waves_as_the_legend_does(front, model):
    found = find_waves(front, model)
    lines = waves_figure(found).axes[1].lines
    assert not all(wave.stable for wave in found.waves)
    for wave, path, disc in zip(found.waves, lines[::3], lines[1::3], strict=False):
        assert path.get_linestyle() == ("-" if wave.stable else "--")
        assert (disc.get_markerfacecolor() == "white") is not wave.stable


def test_a_picture_is_replaced_only_on_request(waves, tmp_path):
    (picture := tmp_path / "a.png").write_text("mine")
    assert "--overwrite" in waves("--speed", "1", "--plot", "a.png", status=2)
    assert picture.read_text() == "mine"
    waves("--speed", "1", "--plot", "a.png", "--overwrite")
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_overview_draws_each_waves_own_curves():
    found = find_waves(Front(velocity="-1.4*u + 1.5"))
    *_, profiles, _, ripples = waves_figure(found).axes
    for wave, profile, ripple in zip(
        found.waves, profiles.lines[::2], ripples.lines[1:], strict=True
    ):
        (z, u), (k, rate) = profile.get_data(), ripple.get_data()
        assert np.array_equal(u, wave.profile(z))
        assert rate[-1] == wave.transverse_growth_rate(k[-1])
        assert profile.get_linestyle() == ("-" if wave.stable else "--")
