"""`freefront check` passes right answers, fails wrong ones, and knows when it cannot tell."""

from dataclasses import replace

import numpy as np
import pytest
from cases import EXAMPLES, GENERAL, REFERENCE, general, linear, reference_case, stefan

import freefront as ff
from freefront.checks import check as checking
from freefront.checks.check import CheckStatus, check
from freefront.cli import main
from freefront.fem.solve import driver
from freefront.model.law import map_laws
from freefront.model.scales import Scales
from freefront.plots.checks import check_figure

ONE_DIMENSIONAL = [
    path.stem
    for path in sorted(EXAMPLES.glob("*.toml"))
    if not ff.read_case(path).problem.region.meshed and path.stem != "blow-up"
]
SHORT = ["--set", "time.end=3", "--set", "domain.front=5"]


def verdicts(report):
    return {finding.test: finding.verdict for finding in report.findings}


def sabotage(monkeypatch, **changes):
    """Make the finite elements solve slightly different equations, at every tolerance alike."""

    class WrongSolver(driver.Driver):
        def __init__(self, problem, *rest):
            wrong = {name: change(problem.equations) for name, change in changes.items()}
            equations = problem.equations
            boundaries = wrong.pop("front", equations.front), wrong.pop("back", equations.back)
            boundaries += equations.boundaries[2:]
            species = (replace(equations.species[0], **wrong), *equations.species[1:])
            equations = replace(equations, species=species, boundaries=boundaries)
            super().__init__(replace(problem, equations=equations), *rest)

    monkeypatch.setattr(driver, "Driver", WrongSolver)


def larger(holder):
    """With every law in it larger by a thousandth."""
    return map_laws(holder, lambda law: law if law.is_zero else law.scaled(Scales(), 1 / 1.001))


def more_diffusion(equations):
    return larger(equations.diffusivity)


TOO_LONG = pytest.mark.xfail(run=False, reason="its check takes minutes, and is not known to pass")
MARKS = {
    "biofilm": pytest.mark.slow,
    "therapy": pytest.mark.slow,
    "greenspan": TOO_LONG,
    "ward-king": TOO_LONG,
}


@pytest.mark.parametrize("name", [pytest.param(n, marks=MARKS.get(n, ())) for n in ONE_DIMENSIONAL])
def test_every_example_passes(name):
    case = ff.read_case(EXAMPLES / f"{name}.toml")
    report = check(case)
    assert report.verdict is CheckStatus.PASSED, report.findings
    assert verdicts(report)["finite differences"] is CheckStatus.PASSED


def test_a_blow_up_is_checked_up_to_shortly_before_it():
    report = check(linear(-1.5, 0.5, front=3, solver__tolerance=1e-5))
    assert report.verdict is verdicts(report)["ending"] is CheckStatus.PASSED
    assert "blow-up" in report.findings[0].text
    assert report.result.outcome is ff.Outcome.COMPLETED


def test_the_time_of_a_stop_rule_is_checked():
    report = check(linear(-0.3, -0.2, front=10, stop__front_density=1.5))
    assert report.verdict is CheckStatus.PASSED
    assert report.grids[-1].final[0] == pytest.approx(report.result.final.time, rel=1e-6)
    assert report.result.final.time < 3


def test_a_meshed_case_is_judged_without_finite_differences():
    ripple = {"domain.shape": "channel", "domain.front": "3 + 0.1*cos(y)", "domain.width": "pi"}
    report = check(linear(end=0.2).updated(ripple))
    assert report.verdict is verdicts(report)["two tolerances"] is CheckStatus.PASSED
    assert verdicts(report)["finite differences"] is CheckStatus.SKIPPED
    assert len(check_figure(report).axes) == 2


def test_the_estimated_error_is_the_true_one():
    report = check(reference_case("stefan_kappa20", solver__tolerance=1e-5))
    true = abs(report.result.final.position - REFERENCE["cases"]["stefan_kappa20"]["rows"][-1]["L"])
    assert report.error[1] == pytest.approx(true, rel=0.5)


def test_the_command_prints_a_table_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["check", str(EXAMPLES / "invading.toml"), *SHORT]) == 0
    output = capsys.readouterr().out
    for part in ("tolerance 1e-09", "extrapolated", "phase plane", "estimated error", "PASSED"):
        assert part in output
    assert (tmp_path / "invading-check.png").read_bytes().startswith(b"\x89PNG")


def test_a_solver_wrong_by_a_thousandth_fails(tmp_path, monkeypatch, capsys):
    sabotage(monkeypatch, diffusivity=more_diffusion)
    flags = [*SHORT, "--nodes", "401", "--out", str(tmp_path / "check.png")]
    assert main(["check", str(EXAMPLES / "invading.toml"), *flags]) == 1
    assert "FAILED: finite differences." in capsys.readouterr().out


def test_a_wrong_stefan_solver_fails_against_the_phase_plane(monkeypatch):
    case = stefan(0.5, front=10, density="0.5*(1 - x^2/100)")
    assert verdicts(check(case))["phase plane"] is CheckStatus.PASSED
    sabotage(monkeypatch, diffusivity=more_diffusion)
    assert verdicts(check(case, 401))["phase plane"] is CheckStatus.FAILED


MELTING = {"model__reaction": 0, "wall__flux": "exp(t)", "domain__front": 0}
SABOTAGED = {
    "dose": (lambda: general("drug"), {"reaction": lambda e: larger(e.reaction)}),
    "leak": (
        lambda: general("hostile_wall_leaky_front"),
        {"front": lambda e: replace(e.front, conditions=larger(e.front.conditions))},
    ),
    "rear": (lambda: general("two_fronts_in_a_stream"), {"back": lambda e: larger(e.back)}),
    "taxis": (lambda: general("chemotaxis"), {"taxis": lambda e: larger(e.species[0].taxis)}),
    "two phases": (lambda: general("two_phases"), {"front": lambda e: larger(e.front)}),
    "no width": (
        lambda: stefan(1, density=0, end=1, **MELTING),
        {"back": lambda e: larger(e.back)},
    ),
    "jumps": (
        lambda: linear(
            front=5,
            end=3,
            model__diffusivity="(0.5 + u)*(1 + 2*(x > 5.4))",
            model__drift="0.4*(x < 5.2)",
        ),
        {"drift": lambda e: larger(e.species[0].drift)},
    ),
}


@pytest.mark.parametrize("name", SABOTAGED)
def test_a_general_case_passes_unless_the_solver_is_wrong(name, monkeypatch):
    case, changes = SABOTAGED[name]
    report = check(case(), 1001)
    assert report.verdict is verdicts(report)["finite differences"] is CheckStatus.PASSED
    sabotage(monkeypatch, **changes)
    assert verdicts(check(case(), 401))["finite differences"] is CheckStatus.FAILED


@pytest.mark.parametrize("name", [n for n in GENERAL if "species" in GENERAL[n]["case"]])
def test_several_species_pass_and_each_is_drawn(name):
    report = check(general(name))
    assert report.verdict is verdicts(report)["mass balance"] is CheckStatus.PASSED
    assert verdicts(report)["finite differences"] is CheckStatus.PASSED
    other = report.result.case.problem.equations.names[1]
    mass = report.elements[0].final[report.sampler.quantities.index(f"mass of {other}")]
    assert mass == pytest.approx(GENERAL[name]["rows"][-1][f"mass_{other}"], rel=1e-6)
    axes = check_figure(report).axes[1]
    elements, differences = (line.get_xydata().T for line in axes.lines)
    assert axes.get_ylabel() == other
    assert differences[1] == pytest.approx(np.interp(differences[0], *elements), abs=1e-4)


def test_the_command_tabulates_every_species(tmp_path, capsys):
    flags = ["--set", "time.end=1", "--out", str(tmp_path / "check.png")]
    assert main(["check", str(EXAMPLES / "competition.toml"), *flags]) == 0
    front, others = (table.splitlines() for table in capsys.readouterr().out.split("\n\n")[:2])
    assert "mass of resident" in others[0]
    assert "finite differences, extrapolated" in others[-2]
    assert max(map(len, front + others)) <= 100


def test_a_signed_field_with_no_mass_is_judged_by_its_size():
    laws = ff.Species(signed=True, reaction="-p^3", initial="cos(pi*x/4)")
    case = ff.Case(species={"p": laws}, domain=ff.Domain(front=4), time=ff.Time(end=2))
    report = check(case)
    assert report.verdict is verdicts(report)["finite differences"] is CheckStatus.PASSED
    assert check_figure(report).axes[0].get_ylim()[0] < 0


def with_second_run(monkeypatch, change):
    solve_twice = checking.solve_twice

    def altered(case):
        first, second = solve_twice(case)
        return first, change(second)

    monkeypatch.setattr(checking, "solve_twice", altered)


@pytest.mark.parametrize(
    ("name", "column", "words"),
    [("two_fronts_in_a_stream", "rear_position", "rear"), ("two_phases", "mass_v", "mass of v")],
)
def test_two_tolerances_cover_the_rear_and_every_species(name, column, words, monkeypatch):
    def shifted(result):
        extra = result.history.extra | {column: 1.001 * result.history.extra[column]}
        return replace(result, history=replace(result.history, extra=extra))

    with_second_run(monkeypatch, shifted)
    _, verdict, text = check(general(name), 101).findings[0]
    assert (verdict, words in text) == (CheckStatus.FAILED, True)


def test_two_tolerances_cover_a_profile_beyond_the_front(monkeypatch):
    def shifted(result):
        profiles = (replace(p, others={"v": 1.001 * p.others["v"]}) for p in result.profiles)
        return replace(result, profiles=tuple(profiles))

    with_second_run(monkeypatch, shifted)
    _, verdict, text = check(general("two_phases"), 101).findings[0]
    assert (verdict, "profile of v" in text) == (CheckStatus.FAILED, True)


@pytest.mark.parametrize(
    ("diffusivity", "verdict"),
    [("0.01 + u", CheckStatus.FAILED), ("0 + u", CheckStatus.INCONCLUSIVE)],
)
def test_a_small_gap_proves_less_where_convergence_may_be_slow(diffusivity, verdict, monkeypatch):
    sabotage(monkeypatch, diffusivity=more_diffusion)
    finding = check(
        linear(0.5, -0.1, front=5, end=3, model__diffusivity=diffusivity), 101
    ).findings[2]
    assert finding.verdict is verdict
    assert ("diffusivity vanishes" in finding.text) == (verdict is CheckStatus.INCONCLUSIVE)


def test_a_patch_that_every_grid_misses_is_not_blamed_on_the_solver():
    reaction = "u*(1 - u) - 50*u*exp(-((x - 3.325)/0.002)^2)"
    report = check(linear(0, 0, front=5, end=0.2, model__reaction=reaction), 101)
    assert report.verdict is CheckStatus.INCONCLUSIVE
    assert "within one cell" in report.findings[2].text


def test_a_held_density_may_switch_at_a_saved_time():
    report = check(stefan(1, "0.2*(t >= 1)", front=5, end=2, time__save=[1]), 401)
    assert report.verdict is verdicts(report)["finite differences"] is CheckStatus.PASSED


def test_an_early_end_is_judged_from_the_start_time():
    report = check(linear(0, -1, front=2, time__start=-30, time__end=-20))
    assert report.verdict is verdicts(report)["ending"] is CheckStatus.PASSED
    assert report.result.final.time == pytest.approx(-30 + 0.99 * 2, abs=1e-4)


def test_a_run_that_has_not_settled_is_not_blamed():
    report = check(stefan(0.5, front=10, density="0.5*(1 - x^2/100)", end=5))
    assert (report.verdict, verdicts(report)["phase plane"]) == (
        CheckStatus.PASSED,
        CheckStatus.SKIPPED,
    )


def test_an_answer_that_hangs_on_the_tolerance_fails(monkeypatch):
    class CarelessSolver(driver.Driver):
        def __init__(self, problem, *rest):
            super().__init__(replace(problem, tolerance=1e5 * problem.tolerance), *rest)

    monkeypatch.setattr(driver, "Driver", CarelessSolver)
    report = check(stefan(0.5, front=10, density="0.5*(1 - x^2/100)", end=5), 101)
    assert verdicts(report)["two tolerances"] is report.verdict is CheckStatus.FAILED


def test_a_coarse_grid_is_blamed_and_not_the_solver(tmp_path, capsys):
    flags = ["--nodes", "401", "--out", str(tmp_path / "check.png")]
    assert main(["check", str(EXAMPLES / "receding.toml"), *flags]) == 3
    assert "grid that has not converged" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("flags", [["--nodes", "3"], ["--out", "check.doc"], ["--out", "no/a.png"]])
def test_a_bad_flag_is_named(flags, capsys):
    assert main(["check", str(EXAMPLES / "invading.toml"), *flags]) == 2
    assert flags[0] in capsys.readouterr().err


def test_laws_with_no_value_below_zero_are_checked_from_a_step():
    laws = {"model.reaction": "u*log(1/u)", "front.velocity": "sqrt(u)"}
    case = linear(front=6, density="0.5*(x < 4)", end=3).updated(laws)
    assert verdicts(check(case))["finite differences"] is CheckStatus.PASSED


@pytest.mark.parametrize(
    ("tolerance", "second"), [(1e-2, 1e-4), (1e-7, 1e-9), (1e-11, 1e-12), (1e-12, 1e-10)]
)
def test_the_second_run_is_tighter_where_there_is_room(tolerance, second):
    results = checking.solve_twice(linear(end=0.1, solver__tolerance=tolerance))
    assert [r.case.problem.tolerance for r in results] == pytest.approx(
        [tolerance, second], 1e-9, 0
    )
