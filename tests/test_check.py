"""`freefront check` passes right answers, fails wrong ones, and knows when it cannot tell."""

from dataclasses import replace

import pytest
from cases import EXAMPLES, REFERENCE, linear, reference_case, stefan

import freefront as ff
from freefront.checks.check import Verdict, check
from freefront.cli import main
from freefront.fem import driver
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
            front = wrong.pop("front", equations.front)
            species, boundaries = (replace(equations.species[0], **wrong),), (front, equations.back)
            equations = replace(equations, species=species, boundaries=boundaries)
            super().__init__(replace(problem, equations=equations), *rest)

    monkeypatch.setattr(driver, "Driver", WrongSolver)


def more_diffusion(equations):
    return equations.diffusivity.scaled(Scales(), 1 / 1.001)


@pytest.mark.parametrize("name", ONE_DIMENSIONAL)
def test_every_example_passes(name):
    case = ff.read_case(EXAMPLES / f"{name}.toml")
    report = check(case)
    assert report.verdict is Verdict.PASSED, report.findings
    scheme = Verdict.SKIPPED if case.front.kappa is not None else Verdict.PASSED
    assert verdicts(report)["finite differences"] is scheme


def test_a_blow_up_is_checked_up_to_shortly_before_it():
    report = check(linear(-1.5, 0.5, front=3, solver__tolerance=1e-5))
    assert report.verdict is verdicts(report)["ending"] is Verdict.PASSED
    assert "blow-up" in report.findings[0].text
    assert report.result.outcome is ff.Outcome.COMPLETED


def test_the_time_of_a_stop_rule_is_checked():
    report = check(linear(-0.3, -0.2, front=10, stop__front_density=1.5))
    assert report.verdict is Verdict.PASSED
    assert report.grids[-1].final[0] == pytest.approx(report.result.final.time, rel=1e-6)
    assert report.result.final.time < 3


def test_a_meshed_case_is_judged_without_finite_differences():
    ripple = {"domain.shape": "channel", "domain.front": "3 + 0.1*cos(y)", "domain.width": "pi"}
    report = check(linear(end=0.2).updated(ripple))
    assert report.verdict is verdicts(report)["two tolerances"] is Verdict.PASSED
    assert verdicts(report)["finite differences"] is Verdict.SKIPPED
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
    assert verdicts(check(case))["phase plane"] is Verdict.PASSED
    sabotage(monkeypatch, diffusivity=more_diffusion)
    assert verdicts(check(case))["phase plane"] is Verdict.FAILED


def test_a_run_that_has_not_settled_is_not_blamed():
    report = check(stefan(0.5, front=10, density="0.5*(1 - x^2/100)", end=5))
    assert (report.verdict, verdicts(report)["phase plane"]) == (Verdict.PASSED, Verdict.SKIPPED)


def test_an_answer_that_hangs_on_the_tolerance_fails(monkeypatch):
    class CarelessSolver(driver.Driver):
        def __init__(self, problem, *rest):
            super().__init__(replace(problem, tolerance=1e5 * problem.tolerance), *rest)

    monkeypatch.setattr(driver, "Driver", CarelessSolver)
    report = check(stefan(0.5, front=10, density="0.5*(1 - x^2/100)", end=5))
    assert verdicts(report)["two tolerances"] is report.verdict is Verdict.FAILED


def test_a_coarse_grid_is_blamed_and_not_the_solver(tmp_path, capsys):
    flags = ["--nodes", "401", "--out", str(tmp_path / "check.png")]
    assert main(["check", str(EXAMPLES / "receding.toml"), *flags]) == 3
    assert "grid that has not converged" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("flags", [["--nodes", "3"], ["--out", "check.doc"], ["--out", "no/a.png"]])
def test_a_bad_flag_is_named(flags, capsys):
    assert main(["check", str(EXAMPLES / "invading.toml"), *flags]) == 2
    assert flags[0] in capsys.readouterr().err
