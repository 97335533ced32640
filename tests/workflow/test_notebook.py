"""The manual's notebook, in a kernel that has imported nothing."""

import base64
import io
import re

import nbformat
import pytest
from cases import ROOT
from nbclient import NotebookClient
from PIL import Image

NOTEBOOK = ROOT / "docs" / "case-to-fit.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_it_is_stored_with_no_outputs():
    cells = code_cells(nbformat.read(NOTEBOOK, 4))
    assert cells and not any(cell.outputs or cell.execution_count for cell in cells)


def test_it_runs_shows_each_picture_once_and_recovers_the_truth(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # not the user's start-up files or kernels
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(NOTEBOOK, 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    printed, drawing = "", []
    for cell in code_cells(notebook):
        assert not [out.text for out in cell.outputs if out.get("name") == "stderr"]
        printed += "".join(out.get("text", "") for out in cell.outputs)
        pictures = [
            out.data["image/png"] for out in cell.outputs if "image/png" in out.get("data", {})
        ]
        if pictures:
            (picture,) = pictures
            assert len(Image.open(io.BytesIO(base64.b64decode(picture))).getcolors(10**6)) > 100
            drawing.append(cell.source.splitlines()[-1])
    assert drawing == ["result", "plt.show()", "fit", "plt.show()"]

    pairs = re.findall(r"estimated as (\S+), and is truly (\S+)\.", printed)
    assert [float(truth) for _, truth in pairs] == [20, 0.05]
    assert [float(estimate) for estimate, _ in pairs] == pytest.approx([20, 0.05], rel=0.1)
