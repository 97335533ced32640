"""Species' columns, doubtful headers, formulas, matrices, data frames and labelled arrays."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from cases import linear, saved
from pytest import approx

import freefront as ff
from freefront.checks.compare import compare
from freefront.cli.options import value
from freefront.fitting.measurements import read_entry
from freefront.inputs.case.advice import case_warnings
from freefront.inputs.tables import read_columns

X = np.array([0.0, 5, 10])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="a.csv"):
    Path(name).write_text(text.replace(" / ", "\n"))
    return name


def two_species(cells="a.csv", oxygen="a.csv", names=("cells", "oxygen")):
    species = dict(zip(names, (ff.Species(initial=cells), ff.Species(initial=oxygen)), strict=True))
    front, domain = ff.Front(velocity=0.5), ff.Domain(front=10)
    return ff.Case(species=species, front=front, domain=domain, time=ff.Time(end=12))


def starts(case):
    return [density(X).tolist() for density in case.problem.densities.values()]


BODY = " / 0,0.5,100 / 5,0.4,90 / 10,0.3,80"
BOTH = approx(np.array([[0.5, 0.4, 0.3], [100, 90, 80]]))


@pytest.mark.parametrize(
    "header",
    [
        *("x,Density,Oxygen", "x,Cells,Oxygen", "X,CELLS (1/mm),oxygen_uM", "x,cells,density"),
        *("x,Density_Cells,Oxygen concentration (mM)", "x,cells density,mean oxygen"),
    ],
)
def test_each_species_starts_from_its_own_column(header):
    written(header + BODY)
    assert starts(two_species()) == BOTH


def test_letter_case_still_parts_names_that_differ_in_nothing_else():
    written("x,N,n" + BODY)
    assert starts(two_species(names=("n", "N")))[::-1] == BOTH
    written("t,x,cells,density / 0,0,0.5,100 / 0,5,0.4,90 / 0,10,0.3,80")
    assert starts(two_species(names=("cells", "T"))) == BOTH


@pytest.mark.parametrize(
    ("text", "oxygen", "cause"),
    [
        ("x,cells / 0,1 / 10,2", "a.csv", "oxygen.initial: .*none for oxygen"),
        ("x,density / 0,1 / 10,2", "./a.csv", "would start both cells and oxygen"),
        ("0,1 / 10,2", "a.csv", "would start both"),
        ("x,cells,Oxygen" + BODY, 1, "nothing reads its column 'Oxygen'"),
        ("x,cells,oxygen SD" + BODY, "a.csv", "none is clearly density"),
    ],
)
def test_a_column_serves_one_species_and_none_is_forgotten(text, oxygen, cause):
    written(text)
    with pytest.raises(ff.InputError, match=cause):
        two_species(oxygen=oxygen)
    asked = {"path": "a.csv", "columns": {"x": 1, "density": 2}}
    first, second = starts(two_species(asked, asked))
    assert first == second


def test_a_stored_result_opens_although_its_table_would_now_be_refused(tmp_path):
    written("x,cells,oxygen" + BODY)
    saved(two_species(), tmp_path / "out")
    for path in Path("out").glob("*.csv"):
        written("x,cells / 0,1 / 10,1", path)
    case = ff.read_case("out/resolved-case.toml")
    assert starts(case) == [[1] * 3] * 2 and "perhaps wrongly" in next(case_warnings(case))


def series(entry, case=None):
    found, _ = read_entry(entry, (case or two_species(1, 1)).problem)
    return {
        each.kind: sorted(
            zip(
                *(a.tolist() for a in (each.time, each.x, each.values, each.sd) if a is not None),
                strict=True,
            )
        )
        for each in found
    }


def test_a_fit_takes_the_profiles_of_species_or_asks_what_they_are():
    found = series({"path": written("time,x,Oxygen,cells / 1,2,7,0.3 / 2,2,8,0.5")})
    assert found == {
        "density_cells profile": [(1, 2, 0.3), (2, 2, 0.5)],
        "density_oxygen profile": [(1, 2, 7), (2, 2, 8)],
    }
    with pytest.raises(ff.InputError, match=r"'cells' is headed by a species.*mass_cells"):
        series({"path": written("time,position,cells / 1,2,7 / 2,3,8")})
    assert [*series({"path": "a.csv", "columns": {"position": "position"}})] == ["position"]
    with pytest.raises(ff.InputError, match="'distance' could be the front's position, or the x"):
        series({"path": written("t,distance,density / 1,2,7 / 1,3,8")})
    with pytest.raises(ff.InputError, match="write density_oxygen"):
        series({"path": written("t,x,oxygen / 1,2,7"), "columns": {"x": 2, "density": 3}})


@pytest.mark.parametrize(
    "text",
    [
        "0,6,12 / 1,0.9,1 / 3,0.7,0.9 / 5,0.5,0.8 / 7,0.3,0.6",
        "0,0,0.5,1 / 1,0.9,1,0.8 / 3,0.7,0.9,0.2 / 5,0.5,0.8,0.7 / 7,0.3,0.6,0",
        "0,6 / 1,0.9 / 2,0.8 / 3,0.7 / 4,0.5",
        "0,24 / 1,900 / 3,870 / 5,880 / 7,850",
    ],
)
def test_a_first_row_that_may_be_a_header_gets_a_question(text):
    file = {"path": written(text), "columns": {"x": 1, "density": 2}}
    with pytest.raises(ff.InputError, match=r"line 1: is this line a header.*header = false"):
        read_columns(file, ["x", "density"])
    for header, first in ((1, 1), (True, 1), (False, 0)):
        assert read_columns(file | {"header": header}, ["x", "density"])["x"][0] == first


@pytest.mark.parametrize(
    "profile", [np.exp(-3 * np.arange(9)), np.arange(9) < 1, np.arange(9) ** 0.1, 9 - np.arange(9)]
)
def test_an_ordinary_first_row_gets_none(profile):
    profile = profile + 0.01 * np.sin(7 * np.arange(9) ** 2)
    np.savetxt("a.csv", np.column_stack([np.arange(9), profile]), fmt="%g", delimiter=",")
    assert read_columns("a.csv", ["x", "density"])["density"] == approx(profile * 1.0, rel=1e-5)


def workbook(stored, pending):
    """Its second column is of formulas, with these stored values."""
    book = openpyxl.Workbook()
    for row in (["x", "u"], [0, "=A2/2"], [4, "=A3/2"], [8, "=A4/2"]):
        book.active.append(row)
    book.save("plain.xlsx")
    values = iter(stored)
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("a.xlsx", "w") as new:
        for name in old.namelist():
            text = re.sub(
                r"<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>", old.read(name).decode()
            )
            new.writestr(name, text if pending else text.replace(' fullCalcOnLoad="1"', ""))
    return "a.xlsx"


@pytest.mark.parametrize(
    ("stored", "pending"),
    [((0, 0, 0), True), ((0, 0, 0), False), ((1, 2, 0), True), ((0, 2, ""), False)],
)
def test_a_formula_that_was_never_evaluated_is_refused(stored, pending):
    with pytest.raises(ff.InputError, match=r"column 2: the formula '=A./2' has no saved value"):
        read_columns(workbook(stored, pending), ["x", "density"])


def test_a_formula_that_gave_zero_is_read_and_a_last_row_of_formulas_is_no_note():
    assert read_columns(workbook((0, 2, 4), False), ["x", "density"])["density"].tolist() == [
        0,
        2,
        4,
    ]
    with pytest.raises(ff.InputError, match="line 4, column 1: the formula"):
        read_columns(written("x,u / 0,1 / 1,2 / =A3+1,=B3*2"), ["x", "density"])


POINTS = [(0, 1, 0.9), (0, 3, 0.7), (0, 5, 0.25), (6, 1, 1.5), (6, 3, 0.8), (6, 5, 0.4)]
ROWS, HEADER = "1,0.9,1.5 / 3,0.7,0.8 / 5,0.25,0.4", {"times": "header"}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *(
            (f"{top} / {ROWS}", HEADER)
            for top in ("x,0,6", ",0,6", "0,0,6", "Ort,0 h,6 h", "x\\t,0,6")
        ),
        (f"Plate 3 / Position (um),Day 0,Day 6 / {ROWS}", HEADER),
        (f"r,t=0,t=360 / {ROWS}", HEADER | {"scale": {"time": "1/60"}}),
        ("0\t6 / " + ROWS.replace(",", "\t"), HEADER),
        ("x;0,0;6,0 / " + ROWS.replace(",", ";").replace(".", ","), HEADER),
        (f"x,before,after / {ROWS}", {"times": [0, 6]}),
        (f"Position,Time (h), / ,0,6 / {ROWS}", HEADER),
        (ROWS, {"times": "row.csv"}),
        (ROWS, {"times": {"path": "column.csv", "scale": {"time": 24}}}),
        ("x,u / 1,.9 / 3,.7 / 5,.25 / 1,1.5 / 3,.8 / 5,.4", {"times": [0, 0, 0, 6, 6, 6]}),
        (
            "line,x,0,6 / a,1,.9,1.5 / b,1,dead,0 / a,3,.7,.8 / a,5,.25,.4",
            HEADER | {"where": {"line": "a"}},
        ),
    ],
)
def test_a_matrix_gives_a_point_for_each_cell(text, keys):
    written("0,6", "row.csv"), written("Time (days) / 0 / 0,25", "column.csv")
    assert series({"path": written(text), **keys}) == {"density profile": POINTS}


@pytest.mark.parametrize(
    ("rows", "layout"),
    [
        ("1,.9,1.5 / 1,.1,.2 / 3,.7,.8 / 3,.3,.4", "alternate"),
        ("1,.9,1.5 / ,.1,.2 / 3,.7,.8 / ,.3,.4", "alternate"),
        ("1,.9,1.5 / 3,.7,.8 / Standard deviations / 1,.1,.2 / 3,.3,.4", "below"),
        ("1,.9,1.5 / S.D.,.1,.2 / 3,.7,.8 / S.D.,.3,.4", "S.D."),
    ],
)
def test_rows_of_standard_deviations_are_asked_about_and_then_read(rows, layout):
    file = {"path": written(f"x,0,6 / {rows}"), **HEADER}
    with pytest.raises(ff.InputError, match=f'sd_rows = "{layout}"'):
        series(file)
    expected = [(0, 1, 0.9, 0.1), (0, 3, 0.7, 0.3), (6, 1, 1.5, 0.2), (6, 3, 0.8, 0.4)]
    assert series(file | {"sd_rows": layout}) == {"density profile": expected}
    file["path"] = written("x,0 h,0 h SD,6 h,6 h SD / 1,.9,.1,1.5,.2 / 3,.7,.3,.8,.4")
    assert series(file) == {"density profile": expected}
    keys = {"times": [0, 6], "columns": {"x": 1, "density": [2, 4], "sd": [3, 5]}}
    file["path"] = written("1,.9,.1,1.5,.2 / 3,.7,.3,.8,.4")
    assert series(file | keys) == {"density profile": expected}


def test_times_may_be_stated_or_be_in_another_file():
    for text in ("x,u / 1,1.5 / 3,.8 / 5,.4", "1,1.5 / 3,.8 / 5,.4", "r,u / 1,1.5 / 3,.8 / 5,.4"):
        assert series({"path": written(text), "time": 6}) == {"density profile": POINTS[3:]}
    for text in ("Colony radius / 4.5 / 5 / 7", "4.5 / 5 / 7", "R / 4,5 / 5 / 7"):
        found = series({"path": written(text), "times": written("1 / 2 / 4", "t.txt")})
        assert found == {"position": [(1, 4.5), (2, 5), (4, 7)]}
    for text in ('R / "" / 5 / 7', "R / - / NaN / 5 / 7"):
        assert series({"path": written(text), "times": [1, 2, 4]}) == {"position": [(2, 5), (4, 7)]}
    wells = {"path": written("well,1,2 / A1,4,5 / A2,6,7"), "quantity": "position", **HEADER}
    assert series(wells) == {"position": [(1, 4), (1, 6), (2, 5), (2, 7)]}


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (f"x,0,6 / {ROWS}", {}, 'If the headings are times, add times = "header"'),
        ("x,u / 1,2 / 3,4", {}, "as in time = 12"),
        (f"x,30 min,6 h / {ROWS}", HEADER, "both hours and minutes"),
        (f"x,before,after / {ROWS}", HEADER, "'before' is not headed by a time"),
        (f"x,0,later / {ROWS}", HEADER, "'later' is not headed by a time"),
        (ROWS, {"times": [0, 1, 2, 3]}, "4 times, for 3 rows and 2 columns"),
        ("1,2,3 / 4,5,6", {"times": [0, 1]}, "rows or to its columns"),
        ("t,x,u / 1,2,3 / 1,5,6", {"time": 1}, "'t' already gives the time"),
        (f"x,0,6 / {ROWS}", HEADER | {"sd_rows": "below"}, "1 rows of values and 2"),
        ("x,0,6 / 1,2,3 / 2,3,4", HEADER | {"sd_rows": "alternate"}, "line 3: its x is not"),
        ("x,0,6 / 1,2,3 / 2,3,oops", HEADER, "line 3, column 3: 'oops'"),
    ],
)
def test_a_layout_that_is_unclear_gets_advice(text, keys, cause):
    with pytest.raises(ff.InputError, match=rf"a\.csv: .*{cause}"):
        series({"path": written(text), **keys})


def test_a_run_starts_from_one_time_of_a_matrix_and_compare_reads_it_too(command, tmp_path):
    x = np.linspace(0, 25, 6)
    np.savetxt("m.csv", np.column_stack([x, 0.3 + 0 * x, 0.3 * np.exp(0.5 + 0 * x)]), delimiter=",")
    written("0 / 2", "t.csv")
    file = "initial.file={ path = m.csv, times = t.csv, where.time = 0 }"
    laws = ("--set", "model.reaction=u/4", "--set", "front.velocity=0*alpha*beta")
    done = command("run", "invading.toml", "--out=out", "--set", file, *laws, "--set=time.end=2")
    assert done.status == 0, done.err
    assert "largest difference" in command("compare", "out", "m.csv", "--times", "0,2").out
    Path("t.csv").unlink()
    (profile,) = compare(ff.load("out"), {"path": "m.csv", "times": [0, 2]}).differences
    assert profile.times.tolist() == [0, 2] and profile.theirs == approx(profile.ours, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[[0, 0], [1, 2.5]]", [[0, 0], [1, 2.5]]),
        (
            '[{ radius = 2, centre = [1, "a/2"] }, {x=[0,1]}]',
            [{"radius": 2, "centre": [1, "a/2"]}, {"x": [0, 1]}],
        ),
        (
            """{ path = Ann's.csv, "a.b" = 'c, d}', w.t = true }""",
            {"path": "Ann's.csv", "a.b": "c, d}", "w": {"t": True}},
        ),
        ("[max(1, 2), 3,]", ["max(1, 2)", 3]),
    ],
)
def test_set_takes_inline_tables_and_lists(text, expected):
    assert value(text) == expected


def test_set_reaches_into_a_figure_and_names_a_bad_table(command):
    case = linear().updated(
        {"domain.shape": "region", "domain.front": None, "domain.colonies": [{"radius": 1}]}
    )
    assert case.updated({"domain.colonies.1.radius": 3}).problem.region.front == approx(3)
    done = command("run", "invading.toml", "--set", "initial.file={ path: a.csv }")
    assert done.status == 2 and "initial.file: '{ path: a.csv }' is not a table" in done.err


FRAME = pd.DataFrame(
    {"Line": ["a", "b", "a", "a"], "Day": [1, 1, 2, 3], "R": [1.234, 9, 500, None]}
)


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("Day"), FRAME.convert_dtypes()])
@pytest.mark.parametrize("key", ["values", "path"])
def test_a_data_frame_takes_columns_and_where(frame, key):
    entry = {key: frame, "columns": {"time": "Day", "position": "R"}, "where": {"Line": "a"}}
    assert series(entry) == {"position": [(1, 1.234), (2, 500)]}


def test_a_start_may_be_a_frame_or_a_labelled_or_masked_array(tmp_path):
    frame = pd.DataFrame({"Oxygen": [100, 90, 80], "x": X, "Cells": [0.5, 0.4, 0.3]})
    case = two_species(frame, frame)
    masked = np.ma.masked_greater([0.5, 99, 0.4, 0.3], 1)
    for cells in (
        frame.set_index("x").Cells[::-1],
        frame.set_index("x").to_xarray().Cells,
        (frame.x, frame.Cells[::-1]),
        ([0, 2, 5, 10], masked),
    ):
        assert starts(two_species(cells, 1))[0] == approx([0.5, 0.4, 0.3])
    frame["Cells"] = 7
    assert starts(saved(case, tmp_path / "out")) == BOTH


T = np.array([1.0, 2, 3])
WELLS = xr.DataArray(10 * T + [[1], [2], [3]], dims=("well", "time"), coords={"time": T})
TABLE = WELLS.to_pandas()


@pytest.mark.parametrize(
    "values",
    [
        *(
            {"time": time, "position": y}
            for time in (WELLS.time, T, WELLS.time[::-1])
            for y in (WELLS, WELLS.T)
        ),
        {"time": T, "position": WELLS.values},
        {"time": T, "position": WELLS.sortby("time", ascending=False)},
        {"position": WELLS.T},
        {"time": T, "position": TABLE.T},
        {"time": TABLE.columns, "position": TABLE},
        WELLS.T.rename("position"),
        WELLS.rename("position").to_dataset(),
        WELLS.rename("radius").to_dataset(),
        TABLE.stack().rename("position"),
    ],
)
def test_labelled_arrays_are_paired_by_their_labels(values):
    assert series({"values": values}) == {
        "position": [(t, 10 * t + w) for t in T for w in (1, 2, 3)]
    }


def test_masks_and_indexes_are_heeded_and_a_mismatch_is_refused():
    time, position = pd.Series(T), pd.Series([11, np.nan, 31])
    for given in (np.ma.masked_greater([11, 999, 31], 99), position[::-1], position.dropna()):
        assert series({"values": {"time": time, "position": given}}) == {
            "position": [(1, 11), (3, 31)]
        }
    for given in (position.set_axis([1, 2, 7]), xr.DataArray(WELLS.values)):
        with pytest.raises(ff.InputError, match=r"do not match|could run along"):
            series({"values": {"time": time, "position": given}})


def test_a_likelihood_takes_its_parameters_by_label():
    data = [{"values": {"time": T, "position": 25 + 2 * T}}]
    fit = ff.Fit(parameters={"alpha": [-1, 3], "beta": [-1, 3]}, data=data)
    likelihood = ff.Likelihood(replace(linear(end=3), fit=fit))
    best = pd.Series({"beta": 2, "alpha": 0})
    for given in (best, best.to_xarray()):
        assert likelihood.predict(given)[0] == approx(25 + 2 * T)
