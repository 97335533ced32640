"""No command loses a file that freefront did not write."""

import csv
import hashlib
import itertools
import json
import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from cases import ROOT, linear

import freefront as ff
from freefront.results.record import RunRecord
from freefront.runs.workers import Workers

OLD = ROOT / "tests" / "formats" / "1"
SHORT = ("--set", "time.end=1")


@pytest.fixture(autouse=True)
def sweeps_in_this_process(monkeypatch):
    def local(count):
        return Workers(lambda: ThreadPoolExecutor(1), ThreadPoolExecutor.shutdown, 1)

    monkeypatch.setattr(Workers, "local", local)


def planar(end=0.1, **changes):
    return linear(end=end, time__save=[], **changes)


def meshed(end=0.1):
    return ff.load(OLD / "channel").case.updated({"time.end": end, "time.save": []})


def from_table(path, density=0.5, end=0.1):
    Path(path).write_text(f"x,density\n0,{density}\n25,{density}\n")
    return planar(end, initial__file=str(path))


def plant(folder, *names):
    for name in names:
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text("mine")


def content(path):
    return path.readlink() if path.is_symlink() else path.is_file() and path.read_bytes()


def contents(folder):
    return {path: content(path) for path in Path(folder).rglob("*") if path.name != ".lock"}


def refused(words, folder, action, *arguments, **options):
    before = contents(folder)
    with pytest.raises(ff.InputError, match=words):
        action(*arguments, **options)
    assert contents(folder) == before


def test_a_copied_case_does_not_make_a_folder_a_result(tmp_path):
    shutil.copy(OLD / "channel" / "resolved-case.toml", tmp_path)
    plant(tmp_path, "fields/site.txt")
    (tmp_path / "outline.csv").write_text("time,x,y\n0,1,2\n")
    case = ff.read_case(tmp_path / "resolved-case.toml")
    refused(r"outline\.csv.*did not write", tmp_path, ff.solve, case, tmp_path, resume=True)
    before = contents(tmp_path / "fields"), content(tmp_path / "outline.csv")
    shutil.copy(OLD / "planar" / "resolved-case.toml", tmp_path)
    ff.solve(ff.read_case(tmp_path / "resolved-case.toml"), tmp_path, resume=True)
    assert (contents(tmp_path / "fields"), content(tmp_path / "outline.csv")) == before


@pytest.mark.parametrize("old", [False, True])
def test_without_its_summary_a_result_is_started_again_only_by_its_own_case(tmp_path, old):
    if old:
        shutil.copytree(OLD / "planar", tmp_path, dirs_exist_ok=True)
    case = ff.load(tmp_path).case if old else ff.solve(planar(), tmp_path).case
    (tmp_path / "summary.json").unlink()
    for other in ({"domain.front": 9}, {"time.end": 0.05}):
        refused("different case", tmp_path, ff.solve, case.updated(other), tmp_path, resume=True)
    assert ff.solve(case, tmp_path, resume=True).outcome == "completed"


def batches(folder):
    """How many files of saved states the result lists, which depends on how long it took."""
    return len(ff.load(folder).states.stored)


@pytest.mark.parametrize("old", [False, True])
def test_overwriting_removes_all_of_a_result_and_nothing_else(tmp_path, old):
    if old:
        shutil.copytree(OLD / "channel", tmp_path, dirs_exist_ok=True)
    else:
        ff.solve(meshed(), tmp_path)
    mine = {"fields/notes.txt", "fields/00007-0.vtu", "checkpoint/mine.npz", ".partial-front.csv"}
    plant(tmp_path, *mine, "initial-profile.csv")
    ff.solve(planar(), tmp_path, overwrite=True)
    assert all((tmp_path / name).read_text() == "mine" for name in (*mine, "initial-profile.csv"))
    assert len(list((tmp_path / "fields").iterdir())) == 2
    assert len(list((tmp_path / "checkpoint").iterdir())) == 2 + batches(tmp_path)
    assert not (tmp_path / "outline.csv").exists() and not (tmp_path / "fields.pvd").exists()


@pytest.mark.parametrize("name", ["fields", "checkpoint", "front.csv", "run.png"])
def test_a_link_is_refused_before_anything_is_touched(tmp_path, name):
    ff.solve(meshed(), out := tmp_path / "out")
    (out / name).rename(tmp_path / name)
    (out / name).symlink_to(tmp_path / name)
    for flag in ("overwrite", "resume"):
        refused(f"{name} is a link", tmp_path, ff.solve, meshed(0.2), out, **{flag: True})


def test_an_edited_file_is_refused_and_a_truncated_one_is_kept_aside(tmp_path):
    ff.solve(planar(), tmp_path)
    whole = (table := tmp_path / "front.csv").read_text()
    table.write_text(whole + "9,9,9,9,9\n")
    for flag in ("overwrite", "resume"):
        refused("front.csv has changed", tmp_path, ff.solve, planar(0.2), tmp_path, **{flag: True})
    table.write_text(whole[:50])
    with pytest.warns(RuntimeWarning, match="kept as front.kept-1.csv"):
        ff.solve(planar(), tmp_path, overwrite=True)
    assert (table.read_text(), (tmp_path / "front.kept-1.csv").read_text()) == (whole, whole[:50])


def test_a_saved_case_can_be_edited_and_run_where_it_is(tmp_path):
    ff.solve(planar(), tmp_path)
    path = tmp_path / "resolved-case.toml"
    path.write_text(path.read_text().replace("end = 0.1", "end = 0.2"))
    assert ff.solve(ff.read_case(path), tmp_path, resume=True).final.time == 0.2
    assert ff.solve(planar(0.3), tmp_path, resume=True).saved_times == (0, 0.1, 0.2, 0.3)


def test_a_list_of_files_from_someone_else_cannot_reach_outside(tmp_path):
    ff.solve(planar(), out := tmp_path / "out")
    plant(tmp_path, "thesis.txt")
    (out / "up").symlink_to(tmp_path)
    entry = {"size": 4, "sha256": hashlib.sha256(b"mine").hexdigest(), "start": b"mine".hex()}
    plant(out, "listed.txt")
    with (out / ".freefront-run").open("a") as file:
        for name in ("../thesis.txt", str(tmp_path / "thesis.txt"), "up/thesis.txt", "listed.txt"):
            file.write("\n" + json.dumps({"name": name, **entry}))
    ff.solve(planar(), out, overwrite=True)
    assert (tmp_path / "thesis.txt").exists() and not (out / "listed.txt").exists()


@pytest.mark.parametrize("place", ["data.csv", "out/initial-profile.csv"])
def test_a_changed_data_file_stops_a_resume_and_a_sweep(tmp_path, place):
    (out := tmp_path / "out").mkdir()
    values = {"parameters.beta": [1]}
    ff.solve(case := from_table(tmp_path / place), out)
    ff.sweep(case, values, out)
    assert ff.solve(from_table(tmp_path / place, end=0.2), out, resume=True).final.time == 0.2
    changed = from_table(tmp_path / place, 0.6, end=0.3)
    refused(r"initial-profile\.csv: differs", out, ff.solve, changed, out, resume=True)
    refused(
        "different case|did not write",
        out,
        ff.sweep,
        from_table(tmp_path / place, 0.6),
        values,
        out,
    )


@pytest.mark.parametrize("name", ["initial-profile.csv", "sweep.csv", "sweep.png", "points.jsonl"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_sweep_replaces_no_file_of_the_users(tmp_path, name, overwrite):
    plant(out := tmp_path / "out", name)
    case, values = from_table(tmp_path / "data.csv"), {"parameters.beta": [1]}
    refused(f"{name}.*did not write", out, ff.sweep, case, values, out, overwrite=overwrite)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_sweep_of_format_1_goes_on_or_is_replaced(command, overwrite):
    shutil.copytree(OLD / "sweep", "out")
    flags = ["--vary", "parameters.beta=0,1,2", "--out", "out", *["--overwrite"] * overwrite]
    done = command("sweep", "invading.toml", *SHORT, *flags)
    assert done.status == 0 and f"{3 if overwrite else 1} solved now" in done.out


def test_text_in_a_sweep_stays_text_in_a_spreadsheet_and_in_the_map(tmp_path):
    texts = ["=1+1", "-u+2", "+u", "@u", "1/2"]
    values = {"front.velocity": [*texts, "u + 1", -1, r"$\no$"], "domain.front": ["$^$", 9]}
    rows = ff.sweep(planar(), values | {"domain.shape": ["planar", "$_$"]}, tmp_path)
    with (tmp_path / "sweep.csv").open() as file:
        cells = [row["front.velocity"] for row in csv.DictReader(file)][::4]
    assert cells == [*(f"'{text}" for text in texts), "u + 1", "-1", r"$\no$"]
    assert rows[0]["front.velocity"] == "=1+1" and (tmp_path / "sweep.png").exists()


def test_plot_and_check_draw_over_only_their_own_pictures(command):
    ff.solve(planar(), "out").plot("out/run.png")
    assert command("plot", "out").status == 0
    plant(".", "out/run.png", "invading-check.png")
    assert command("plot", "out").status == command("check", "invading.toml").status == 2
    assert Path("out/run.png").read_text() == Path("invading-check.png").read_text() == "mine"
    Path("out/run.png").unlink()
    assert command("plot", "out").status == 0
    for picture in ("out/run.png", OLD / "sweep" / "sweep.png"):
        shutil.copy(picture, "invading-check.png")
        assert command("check", "invading.toml", *SHORT, "--nodes", "801").status != 2


class Killed(BaseException):
    pass


def kill_after(survivors, patch):
    """Let only so many renamings and removals through, those of clean-up code included."""
    changes = itertools.count()

    def dying(act):
        def call(path, *arguments, **options):
            if os.path.lexists(path) and next(changes) >= survivors:
                raise Killed
            return act(path, *arguments, **options)

        return call

    for name in ("replace", "unlink"):
        patch.setattr(Path, name, dying(getattr(Path, name)))


@pytest.mark.parametrize("old", [False, True])
def test_after_a_kill_at_any_moment_the_files_are_still_known(tmp_path, monkeypatch, old):
    monkeypatch.setattr(ff.Result, "plot", lambda self, path: shutil.copy(picture, path))
    monkeypatch.setattr(RunRecord, "predicted_wave", None)
    start, picture = tmp_path / "start", tmp_path / "picture.png"
    ff.sweep(planar(), {"parameters.beta": [1]}, tmp_path)
    (tmp_path / "sweep.png").rename(picture)
    shutil.copytree(OLD / "channel", start) if old else ff.solve(planar(front=9), start)
    plant(start, "checkpoint/notes.txt")
    for survivors in itertools.count():
        out = shutil.copytree(start, tmp_path / str(survivors))
        with monkeypatch.context() as patch, suppress(Killed):
            kill_after(survivors, patch)
            ff.solve(planar(1e-3), out, overwrite=True)
            break
        ff.solve(planar(2e-3), out, overwrite=True)
        names = {path.name for path in out.rglob("*") if path.is_file()}
        assert "notes.txt" in names and len(names) == 10 + batches(out), names
    assert survivors > 15


NAMES = (
    *("summary.json", "front.csv", "outline.csv", "profiles.nc", "run.png", "resolved-case.toml"),
    *("initial-profile.csv", "initial-outline.csv", "fields.pvd", "fields.png", "fields.gif"),
    *("sweep.csv", "sweep.png", "points.jsonl", "swept-case.toml", ".lock", ".partial-run.png"),
    *("fields", "fields/00001.pvtu", "fields/00002-0.vtu", "fields/site.vtu", "notes.txt"),
    *("checkpoint", "checkpoint/3-rank0.npz", "checkpoint/model.npz", ".partial-front.csv"),
)


def intrude(rng, path, elsewhere):
    """Put a file, a folder or a link at `path`, in place of whatever of freefront's was there."""
    if path.is_dir():
        path.rename(elsewhere)
    path.unlink(missing_ok=True)
    path.parent.mkdir(exist_ok=True)
    kind, text = rng.choice(["file", "file", "folder", "link", "dangling link"]), str(rng.random())
    if kind == "file":
        path.write_text(text)
    elif kind == "folder":
        plant(path, "inner.txt")
    else:
        if kind == "link" and not elsewhere.exists():
            elsewhere.write_text(text)
        path.symlink_to(elsewhere)
    found = [path, *(path.iterdir() if kind == "folder" else ()), elsewhere]
    return {each: content(each) for each in (*found, *elsewhere.rglob("*"))}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))]
)
def test_foreign_files_outlast_any_sequence_of_commands(command, tmp_path, seed):
    rng, out, foreign, successes = random.Random(seed), tmp_path / "out", {}, 0
    origin = (None, "planar", "channel", "sweep")[seed % 4]
    shutil.copytree(OLD / origin, out) if origin else out.mkdir()
    make = rng.choice([planar, meshed])
    for step in range(1, 21):
        path = out / rng.choice(NAMES)
        if rng.random() < 0.4 and not any(
            p.is_relative_to(path) or p == path.parent for p in foreign
        ):
            foreign |= intrude(rng, path, tmp_path / f"elsewhere-{step}")
        case = make(end=0.01 * step)
        action = rng.choice(["run", "resume", "resume", "overwrite", "overwrite", "plot", "sweep"])
        if action in ("overwrite", "sweep"):
            make = rng.choice([planar, meshed, lambda end: from_table("data.csv", end=end)])
        before, blocked = contents(out), None
        try:
            if action == "plot":
                command("plot", out)
            elif action == "sweep":
                ff.sweep(make(0.01), {"domain.front": [9]}, out, overwrite=rng.random() < 0.7)
            elif action == "overwrite":
                ff.solve(make(0.01 * step), out, overwrite=True)
            else:
                ff.solve(case, out, resume=action == "resume")
            successes += action != "plot"
        except (ff.InputError, IsADirectoryError) as error:
            assert action == "resume" or contents(out) == before, (step, action, error)
            blocked = str(error)
        assert {path: content(path) for path in foreign} == foreign, (step, action)
        # As a user would, take the advice and move what is in the way.
        for path in [p for p in foreign if blocked and p.is_relative_to(out)]:
            if f": {path.relative_to(out)} " in blocked and os.path.lexists(path):
                path.rename(tmp_path / f"moved-{step}")
                foreign = {p: c for p, c in foreign.items() if not p.is_relative_to(path)}
    assert successes and foreign
