"""`freefront paper`, with its map of behaviours made coarse."""

import csv

import numpy as np
import pytest
from pytest import approx

from freefront.cli import main
from freefront.paper import behaviours, cases, gallery


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_paper_is_reproduced(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(behaviours, "ALPHA_EDGES", np.array([-2.4, -2, -1.94, -1, 0]))
    monkeypatch.setattr(behaviours, "DENSITY_EDGES", np.array([0.25, 1, 64]))
    monkeypatch.setattr(gallery, "_FORMATS", ("pdf",))
    (tmp_path / "numbers.csv").write_text("old")
    with pytest.warns(RuntimeWarning, match="kept as"):
        assert main(["paper", "--out", str(tmp_path), "--workers", "1", "--overwrite"]) == 0
    assert (tmp_path / "numbers.kept-1.csv").read_text() == "old"

    figures = sorted(tmp_path.glob("figure-*.pdf"))
    assert [int(path.name.split("-")[1]) for path in figures] == list(range(2, 11))
    assert all(b"/Type3" not in path.read_bytes() for path in figures)

    numbers = table(tmp_path / "numbers.csv")
    (differs,) = (row for row in numbers if row["agrees"] == "False")
    assert "steady state" in differs["quantity"]
    assert float(differs["phase_plane"]) == approx(-1)
    assert capsys.readouterr().out.count("agrees") == len(numbers) - 1 > 20

    runs = table(tmp_path / "behaviours.csv")
    assert [row["behaviour"] for row in runs[::2]] == [
        "outrunning",
        "invading",
        "invading",
        "steady",
    ]
    assert [row["behaviour"] for row in runs[1::2]] == ["blow-up"] * 4
    assert float(runs[2]["time"]) > float(runs[4]["time"])  # near alpha = -2 it took a longer run


def test_the_unstable_runs_do_what_their_figure_says():
    assert cases.OUTRUNNING.result.behaviour == "outrunning"
    assert cases.BLOW_UP.result.saved_times[1:-1] == cases.BLOW_UP.times[:-1]
    assert cases.BLOW_UP.result.blow_up.position > 20


@pytest.mark.parametrize("name", ["figure-06-regimes.png", "numbers.csv"])
def test_existing_output_is_kept(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert main(["paper", "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.glob("[!.]*")] == ["mine"]
