"""Text files and tables, as people save them."""

import codecs

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freefront.errors import InputError
from freefront.inputs import starting_data
from freefront.inputs.text import read_text

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
PROFILE = [[0.0, 2.5, 1250.5], [1.0, 0.75, 0.125]]


def read_profile(given):
    points = starting_data.read_profile(given)
    return points.x, points.y


def read_outline(given):
    points = starting_data.read_outline(given)
    return points.x, points.y


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_in_any_encoding(saved, encoding, ending):
    text = "# Größe in µm\nfront = 25\n"
    assert read_text(saved(text.replace("\n", ending).encode(encoding))) == text


def test_a_stray_byte_spoils_no_other_character(saved):
    assert read_text(saved("Größe ".encode() + b"\xb5m\n\x1a")) == "Größe µm\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "workbook"),
        (b"{\\rtf1\\ansi x,u}", "rich text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (codecs.BOM_UTF16_LE + b"x\0,", "damaged"),
    ],
)
def test_other_kinds_of_file_are_named(saved, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv: .*{cause}"):
        read_text(saved(content))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: there is no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


ORDINARY = {
    "no header": "0,1\n2.5,0.75\n1250.5,0.125",
    "unsorted, with a repeat": "x,u\n1250.5,0.125\n0,1\n2.5,0.75\n0,1\n",
    "swapped, with units": "Cell Density (1/mm),X [mm]\n1,0\n0.75,2.5\n0.125,1250.5\n",
    "foreign header": "Ort;Dichte\n0;1\n2,5;0,75\n1.250,5;0,125\n",
    "Shift JIS": "位置,密度\n0,1\n2.5,0.75\n1250.5,0.125\n".encode("shift_jis"),
    "quoted decimal commas": '"x","u"\n"0","1"\n"2,5","0,75"\n"1250,5","0,125"\n',
    "grouped digits": 'x,u\n0,1\n2.5,0.75\n"1,250.5",0.125\n',
    "grouped by spaces": "x\tu\n0\t1\n2,5\t0,75\n1\u00a0250,5\t0,125\n",
    "Excel's hint": "sep=;\nx;u;;\n0;1;;\n;;;\n2,5;0,75;;\n1250,5;0,125;;\n",
    "settings above": "Plate 3,2024,7\nalpha,0.5\n\nx,u\nmm,cells\n0,1\n2.5,0.75\n1250.5,0.125\n",
    "setting, no header": "alpha,0.5\n0,1\n2.5,0.75\n1250.5,0.125\n",
    "notes below": "x,u\n0,1\n2.5,0.75\n1250.5,0.125\n\nSource: plate 3\n",
    "joined files": "x,u\n0,1\n\ufeffx,u\n2.5,0.75\n1250.5,0.125\n",
    "other columns": 'id,x,note,u\n1,0,,1\n2,2.5,"dim, faint",0.75\n3,1250.5,,0.125\n',
    "offset in a sheet": "\tx\tcell density\n\t0\t1\n\t2.5\t0.75\n\t1250.5\t0.125\n",
    "tabs with a gap": "x\tsd\tu\tn\n0\t\t1\t5\n2.5\t3\t0.75\t5\n1250.5\t3\t0.125\t5\n",
    "NumPy": "# density x\n1.0e+00 0.0e+00\n7.5e-01 2.5e+00\n1.25e-01 1.2505e+03\n",
    "prose in a comment": "% density against x\n0 1\n2.5 0.75 \n# odd\n1250.5 0.125\n",
    "pandas": ",a,b\n0,0,1\n1,2.5,0.75\n2,1250.5,0.125\n",
    "R": '"x" "u"\n"1" 0 1\n"2" 2.5 0.75\n"3" 1250.5 0.125\n',
    "Fortran": "  x (mm)   u\n  0.0D+00  1.0D+00\n  2.5D+00  7.5D\u221201\n 1250.5  .125\n",
    "a label, and error bars": "x_um,HeLa density,density SD\n0,1,9\n2.5,0.75,9\n1250.5,0.125,9\n",
    "a mean and its error": "SEM,AvgDens,bin centre\n9,1,0\n9,0.75,2.5\n9,0.125,1250.5\n",
    "any name beside x": "x,cells per mm^2\n0,1\n2.5,0.75\n1250.5,0.125\n",
    "three decimals": "x\tu\n0.000\t1.000\n2.500\t0.750\n1250.500\t0.125\n",
    "missing values": "x,u\n-1,\n0,1\n1,NaN\n#N/A,2\n2.5,0.75\n3,-\n1250.5,0.125\n2000,NA\n",
    "replicates": "x,u\n0,0.5\n0,1.5\n2.5,1\n2.5,0.5\n2.5,\n1250.5,0.125\n",
    "line breaks in cells": '"x\n(mm)",note,u\n0,"a\n7,7,7",1\n2.5,5" dish,0.75\n1250.5,"",0.125\n',
    "one time": "time,x,density\n3,0,1\n3,2.5,0.75\n3,1250.5,0.125\n",
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_is_read(saved, name):
    assert np.array(read_profile(saved(ORDINARY[name]))).tolist() == PROFILE


REFUSED = {
    "": "no row with two or more numbers",
    "x,u\n0,1\n": "two or more points",
    "x,u\n0,\n1,2\n2,NaN\n": "two or more points",
    "O.5,1\n1,2\n2,3\n": "line 1, column 1: 'O.5'",
    "x,u\n0,1\n#REF!,2\n2,3\n": "line 3, column 1: '#REF!'",
    "x,u\n0,1\n1,50%\n": "line 3, column 2: '50%'",
    "x,u\n0,1\n1,1e999\n": "line 3, column 2: '1e999'",
    "x,u\n0,1\nsecond plate\n2,3\n": "line 3, column 1",
    "x,u\n0,1\n1,2\nTotal,3\n": "line 4, column 1: 'Total'",
    'x,u\n0,1\n"1,250",2\n': "line 3, column 1: '1,250' could be 1.25 or 1250",
    "x;u\n0;1\n1.250;2\n": "line 3, column 1: '1.250' could be 1.25 or 1250",
    "x;u\n0,5;1\n1.5;2\n": "line 3, column 1: .* different decimal marks",
    "x,u\n1,0,5\n2,0,7\n": "line 2: it has 3 values and the header has 2",
    "x u sd\n0 1 3\n1 3\n2 1 3\n": "line 3: it has 2 values",
    "x,u\n0,1\n1,2\n0,3\n": "line 4: x = 0 is also on line 2",
    "0,1,2\n1,2,3\n": "3 columns of numbers and no header",
    "time,position\n0,1\n1,2\n": "its columns are 'time', 'position'",
    "density,Ort\n0,1\n1,2\n": "Head the ones to use: x, density",
    "x,density A,density B\n0,1,2\n1,2,3\n": "none is clearly density",
    "x,u (a),u (b)\n0,1,2\n1,2,3\n": r"both 'u \(a\)' and 'u \(b\)'",
    "x,cell density,concentration\n0,1,2\n1,2,3\n": "both 'cell density' and 'concentration'",
    "count,pos\n1,0\n.5,10\n": "its columns are 'count', 'pos'",
    "cells,Ort\n1,0\n.5,10\n": "its columns are 'cells', 'Ort'",
    "n,location\n1,0\n.5,10\n": "its columns are 'n', 'location'",
    "x\tu\n0\t1.200\n500\t800\n1.000\t300\n": "'1.000' could be 1 or 1000",
    "x u\n0 0.5\n500 0.4\n1.000 0.3\n": "line 4, column 1: '1.000' could be 1 or 1000",
    "x|u\n0|1.234\n5|870\n": "'1.234' could be 1.234 or 1234",
    "Time (h),x,u\n0,0,1\n0,1,1\n6,0,2\n6,1,2\n": "several times",
    "t,x,u\n0,0,1\n0,1,1\n1,2,1\n": "several times",
    "Density against x\n0 1\n1 2\n": "line 1: .* start the line with #",
}


@pytest.mark.parametrize("content", REFUSED)
def test_a_doubtful_file_is_refused_with_its_cause(saved, content):
    with pytest.raises(InputError, match=rf"table\.csv: .*{REFUSED[content]}"):
        read_profile(saved(content))


@pytest.mark.parametrize(
    "heading",
    [
        *("density error", "density_sd", "SD of density", "DensitySEM", "density (s.d.)"),
        *("density 95% CI", "log density", "density gradient", "du/dx", "\u00b1 density"),
        *("density ratio", "spread of density", "density_noise"),
    ],
)
def test_a_heading_about_the_density_is_not_the_density(saved, heading):
    for content in (f"x,cells,{heading}\n0,1,.1\n9,.5,.1\n", f"x,{heading}\n0,.1\n9,.1\n"):
        with pytest.raises(InputError, match=r"its columns are 'x', .*columns = \{"):
            read_profile(saved(content))


def test_another_density_is_not_preferred_to_a_column_with_no_known_name(saved):
    with pytest.raises(InputError, match="'cells', 'oxygen concentration'"):
        read_profile(saved("x,cells,oxygen concentration\n0,1,7\n9,.5,8\n"))


def test_an_outline_may_have_no_gap(saved):
    with pytest.raises(InputError, match="line 4, column 1: 'NaN'"):
        read_outline(saved("x,y\n0,0\n1,0\nNaN,NaN\n1,1\n0,1\n"))


def test_an_outline_keeps_its_order(saved):
    x, y = read_outline(saved(" ,Area,Y,X\n1,0,0,2\n2,0,1,-1\n3,0,-1,-1\n"))
    assert (x.tolist(), y.tolist()) == ([2, -1, -1], [0, 1, -1])


def test_a_polar_outline_is_not_taken_for_x_and_y(saved):
    with pytest.raises(InputError, match="Head the ones to use: x, y"):
        read_outline(saved("theta,r\n0,1\n2,1\n4,1\n"))


@st.composite
def spelled_profiles(draw):
    """Points, and one of the many files that hold them."""
    numbers = st.floats(-1e12, 1e12) | st.integers(-2000, 2000).map(lambda n: n / 16)
    points = draw(st.dictionaries(numbers, numbers, min_size=2, max_size=8))
    separator, decimal = draw(st.sampled_from(["\t.", "\t,", ";,", ";.", ",.", " .", "|."]))
    form = draw(st.sampled_from([".17e", ".17E", "#.17g"]))
    rows = [[format(v, form).replace(".", decimal) for v in point] for point in points.items()]
    if header := draw(st.sampled_from([None, ("x", "u"), ("Radius", "DENSITY"), ("r(mm)", "U")])):
        rows.insert(0, list(header))
        rows = [row[::-1] for row in rows] if draw(st.booleans()) else rows
    cell = draw(st.sampled_from(["{}", '"{}"', " {}"]))
    lines = [separator.join(map(cell.format, row)) for row in rows]
    for filler in draw(st.lists(st.sampled_from(["", separator, "# 1, 2; 3"]), max_size=3)):
        lines.insert(draw(st.integers(0, len(lines))), filler)
    title = draw(st.sampled_from([[], ["Größe"], ["Plate three", ""]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(title + lines)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp850"]))
    return points, text.encode(encoding)


@seeded
@given(spelled_profiles())
def test_every_spelling_gives_the_same_numbers(saved, spelled):
    points, content = spelled
    assert list(zip(*read_profile(saved(content)), strict=True)) == sorted(points.items())


PIECES = [*'0123456789,,;.\t\n\n\n -e"#%', "x", "u", "nan", "1.5", "\n1,2", "\n3;4", "x,u\n"]


@seeded
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_file_gives_a_profile_or_a_message(saved, content):
    try:
        x, density = read_profile(saved(content))
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert np.all(np.diff(x) > 0) and np.isfinite(density).all() and len(x) == len(density) > 1
