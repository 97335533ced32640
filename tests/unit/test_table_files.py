"""Tables that say how to read a file, workbooks, and the runs that start from them."""

import datetime
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from cases import EXAMPLES, linear
from pytest import approx

import freefront as ff
from freefront.inputs.tables import read_columns

ASSAY = [
    ["Line", "Hours", "Bin (um)", "A", "B", "Spread"],
    *(["wt", 0, x, 100 - x / 500, 60 - x / 500, 3] for x in range(2500, 25000, 5000)),
    ["wt", 0.1 + 0.2, 2500, 1.125, None, 3],
    ["ko", 0, 2500, "dead", 7, 3],
    [None, 6, 2500, 1, 2, 3],
]
HOW = {
    "columns": {"x": "Bin", "density": ["A", "B"]},
    "where": {"Line": "WT", "Hours": 0},
    "scale": {"x": 0.001, "density": "1/100"},
}
FILE = """file = { path = "NAME", columns = { x = "Bin", density = ["A", "B"] }, \
where = { Line = "wt", Hours = 0 }, scale = { x = .001, density = 0.01 } }"""


def save(path, rows=ASSAY, **other_sheets):
    if path.suffix == ".csv":
        lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
        path.write_text("\n".join(lines))
        return path
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Plate", 3])
    for name, cells in {"Data": rows, **other_sheets}.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(params=["assay.csv", "assay.xlsx"])
def assay(request, tmp_path):
    return save(tmp_path / request.param)


def test_columns_rows_and_units_are_chosen(assay):
    columns = read_columns({"path": assay, **HOW}, ["x", "density"])
    x = np.arange(2.5, 25, 5)
    assert columns["x"] == approx([*x, *x])
    assert columns["density"] == approx([*(1 - x / 50), *(0.6 - x / 50)])
    assert columns.used.startswith("x from 'Bin (um)' times 0.001, density from 'A' and 'B'")


def test_what_is_missing_is_counted(assay):
    how = {"columns": {"x": 3, "density": ["A", "B"], "sd": "spread"}}
    where = {"Line": ["wt", "other"], "Hours": [0.3, 9]}
    columns = read_columns({"path": assay, "where": where, **how}, ["x", "density"], ["sd", "mass"])
    assert {name: list(each) for name, each in columns.values.items()} == {
        "x": [2500],
        "density": [1.125],
        "sd": [3],
    }
    assert (columns.skipped, columns.lines.tolist()) == (
        3,
        [7],
    )  # a gap, and a row with no line


def test_a_label_is_found_however_it_is_spelt(tmp_path):
    rows = [("g", "x", "u"), ("wt", 0, 1), ("WT", 1, 1), ("wt.", 2, 1), ("wt2", 3, 1)]
    given = {"path": save(tmp_path / "a.csv", rows), "where": {"g": "wt"}}
    columns = read_columns(given, ["x", "density"])
    assert columns["x"].tolist() == [0, 1, 2] and "'WT' or 'wt' or 'wt.'" in columns.used


def test_a_number_with_units_is_not_passed_over(tmp_path):
    rows = [("dose", "x", "u"), (5, 0, 1), ("control", 0, 1), ("5 mM", 1, 1)]
    with pytest.raises(ff.InputError, match="line 4, column 1: '5 mM'"):
        read_columns({"path": save(tmp_path / "a.csv", rows), "where": {"dose": 5}}, ["x"])


def test_rows_that_are_left_out_still_show_the_decimal_mark(tmp_path):
    (tmp_path / "a.csv").write_text("g;x;u\na;1.250;2\na;2.250;3\nb;0,5;1\n")
    given = {"path": tmp_path / "a.csv", "where": {"g": "a"}}
    assert read_columns(given, ["x", "density"])["x"].tolist() == [1250, 2250]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"colums": {}}, "Did you mean 'columns'"),
        ({"path": None}, "path is missing"),
        ({"columns": ["A"]}, "must be a table"),
        ({"columns": {"x": "Bim (um)", "density": "A"}}, r"Did you mean 'Bin \(um\)'"),
        ({"columns": {"x": 9, "density": "A"}}, "from 1 to 6"),
        ({"columns": {"x": 0}}, "names no column"),
        ({"columns": {"x": "A", "density": "A"}}, "read twice"),
        ({"columns": {"x": "Bin", "densty": "A"}}, "Did you mean 'density'"),
        ({"columns": {"x": [1, 2, 3], "density": ["A", "B"]}}, "differ in length"),
        ({"where": {"Line": "wild"}}, "'Line' holds wt, ko"),
        ({"where": {"Hours": [6, 0]}}, "ascending"),
        ({"where": {"Hours": [0, 3, 6]}}, "two ascending"),
        ({"where": {"Line": [0, 3]}}, "'wt' is not a finite number"),
        ({"where": {"Line": "ko"}}, "line 8, column 4: 'dead'"),
        ({"where": {"Line": "wt"}}, "several times.*where = { Hours = 0 }"),
        ({"scale": {"x": 0}}, "no factor"),
        ({"scale": {"time": 2}}, "not read here"),
        ({"scale": {"x": 1}}, "x runs from 2500 to 22500"),
        ({"sheet": "Dta"}, "Did you mean 'Data'|only a workbook"),
    ],
)
def test_a_bad_setting_is_named(assay, change, cause):
    with pytest.raises(ff.InputError, match=rf"initial\.file: .*({cause})"):
        linear(initial__file={"path": assay, **HOW, **change})


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = save(tmp_path / "a.xlsx", [["x", "u"], [0, 1], [1, 1]], Later=[[0, 2], [1, 2]])
    with pytest.raises(ff.InputError, match="'Data', 'Later' all hold numbers"):
        read_columns(path, ["x", "density"])
    for sheet in ("later", 3):
        assert read_columns({"path": path, "sheet": sheet}, ["x", "density"])["density"][0] == 2


def test_a_sheet_is_read_as_it_looks(tmp_path):
    rows = [["Plate 3"], [], [None, "Line", "x", "u"], [None, None, "mm", "cells"]]
    rows += [[None, "wt", 0, 1.234], [None, None, "500", 800], [None, "ko", 0, "#DIV/0!"]]
    book = openpyxl.load_workbook(path := save(tmp_path / "a.xlsx", rows))
    book["Data"].merge_cells("A1:D1")
    book["Data"].merge_cells("B5:B6")
    book.save(path)
    columns = read_columns({"path": path, "where": {"Line": "wt"}}, ["x", "density"])
    assert (columns["x"].tolist(), columns["density"].tolist()) == ([0, 500], [1.234, 800])


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("=B2*2", "no saved value"), (datetime.date(2024, 1, 5), "date"), (True, "'True'")],
)
def test_a_cell_that_holds_no_number_is_named(tmp_path, cell, cause):
    path = save(tmp_path / "a.xlsx", [["x", "u"], [0, 1], [1, cell], [2, 1]])
    with pytest.raises(ff.InputError, match=f"line 3, column 2: .*{cause}"):
        read_columns(path, ["x", "density"])


def test_a_damaged_workbook_is_named(tmp_path):
    path = save(tmp_path / "a.xlsx")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ff.InputError, match=r"a\.xlsx: this workbook is damaged"):
        read_columns(path, ["x", "density"])


@pytest.mark.parametrize(
    ("centres", "covered"),
    [
        ([2.5, 7.5, 12.5, 17.5, 22.5], True),
        ([4.17, 12.5, 20.83], True),
        ([1, 6, 17.5], True),
        ([0, 10, 20], True),
        ([2.5, 7.5, 12.5, 17.5], False),
        ([7.5, 12.5, 17.5, 22.5], False),
    ],
)
def test_a_profile_may_be_at_the_centres_of_bins(tmp_path, centres, covered):
    path = save(tmp_path / "bins.csv", [(x, 1 - x / 50) for x in centres])
    if covered:
        ends = linear(initial__file=path).problem.density(np.array([0, 25.0]))
        assert ends == approx([1 - centres[0] / 50, 1 - centres[-1] / 50])
    else:
        with pytest.raises(ff.InputError, match="x runs from"):
            linear(initial__file=path)


def test_a_saved_case_keeps_its_file_and_how_to_read_it(command, assay):
    text = (EXAMPLES / "invading.toml").read_text()
    Path("case.toml").write_text(text.replace("density = 0.5", FILE.replace("NAME", assay.name)))
    done = command("run", "case.toml", "--out", "out", "--set", "time.end=0.1")
    said = " ".join((done.out + done.err).split())
    assert "density from 'A' and 'B'" in said and "10 values at 5 places" in said
    assert command("run", "case.toml", "--out=out", "--resume", "--set=time.end=0.2").status == 0
    other = command(
        "run", "case.toml", "--out=out", "--resume", "--set=initial.file.scale.x=1.1e-3"
    )
    assert (other.status, "initial.file" in other.err) == (2, True)
    assay.unlink()
    shutil.move("out", "moved")
    again = ("moved/resolved-case.toml", "--out=moved", "--resume", "--set=time.end=0.3")
    assert command("run", *again).status == 0
    result = ff.load("moved")
    assert result.final.time == 0.3 and Path(f"moved/initial-profile{assay.suffix}").exists()
    assert result.case.problem.density(np.array([7.5, 22.5])) == approx([0.65, 0.35])


def test_an_outline_takes_a_table_too(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    rows = [(n, 100 * n * np.cos(a), 100 * n * np.sin(a)) for n in (1, 2) for a in angles]
    given = {
        "path": save(tmp_path / "pores.xlsx", [("pore", "XM", "YM"), *rows]),
        "columns": {"x": "XM", "y": "YM"},
        "where": {"pore": 2},
        "scale": {"x": 0.05, "y": 0.05},
    }
    assert linear(shape="disc", domain__outline=given).problem.region.front == approx(10, rel=0.01)


def test_a_stored_run_opens_although_its_heading_would_now_be_refused(tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "formats/1/planar", tmp_path / "old")
    region, case = ff.load(old).case.problem.region, old / "resolved-case.toml"
    head, _, rest = case.read_text().partition("[initial]\n")
    case.write_text(f'{head}[initial]\nfile = "initial-profile.csv"\n{rest.partition("\n")[2]}')
    text = f"x,cells,HeLa density\n0,9,0.5\n{region.front},9,0.25\n"
    for folder in (old, tmp_path):
        (folder / "initial-profile.csv").write_text(text)
    assert ff.load(old).case.problem.density(np.array([region.front])) == approx([0.25])
    with pytest.raises(ff.InputError, match="none is clearly density"):
        linear(initial__file=tmp_path / "initial-profile.csv")


def test_tabs_part_headings_that_end_in_numbers(tmp_path):
    (path := tmp_path / "dishes.tsv").write_text("day\tdish 1\tdish 2\n1\t3.9\t3.8\n2\t4.1\t4.2\n")
    file = {"path": path, "columns": {"position": "dish 2"}}
    assert read_columns(file, ["time", "position"])["position"].tolist() == [3.8, 4.2]
