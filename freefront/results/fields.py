"""A meshed run's density as a time series that ParaView and PyVista open.

`fields.pvd` lists a `.pvtu` file for each saved time, and that lists each rank's `.vtu` piece.
The files are written here rather than by VTK, so that a run needs none of its libraries.
"""

import base64
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from freefront.errors import InputError
from freefront.model.records import FieldPiece
from freefront.ownership.folder import OutputFolder
from freefront.parallel import on_root
from freefront.results.layout import FIELDS, SERIES

if TYPE_CHECKING:
    from mpi4py import MPI

_CELL_TYPES = {4: 9, 6: 22, 8: 12}  # by their points: quad, quadratic triangle and hexahedron
_CUBE = np.array([[0, 1, 1, 0] * 2, [0, 0, 1, 1] * 2, [0] * 4 + [1] * 4])  # a column a corner
_HEADER_LETTERS = 44  # four 8-byte sizes, in base 64
_TYPE_NAMES = {"f": "Float64", "i": "Int64", "u": "UInt8"}
_TYPES = {name: name.lower() for name in _TYPE_NAMES.values()}


class MeshField(NamedTuple):
    """The points and cells of a saved field, with its arrays of values at the points."""

    points: np.ndarray
    cells: np.ndarray
    arrays: dict[str, np.ndarray]


def write_piece(folder: OutputFolder, index: int, piece: FieldPiece, comm: "MPI.Comm") -> None:
    """Write each rank's piece of a field, and then their list. This is collective."""
    stem = f"{FIELDS}/{index:05d}"
    mine = f"{stem}-{comm.rank}.vtu" if piece.density.size else None
    names = folder.write_on_ranks(comm, mine, lambda path: path.write_bytes(_xml(_grid(piece))))
    listing = _listing([Path(name).name for name in names], list(_arrays(piece)))
    on_root(comm, lambda: folder.write(f"{stem}.pvtu", _xml(listing)))


def write_series(folder: OutputFolder, times: Sequence[float]) -> None:
    root = Element("VTKFile", type="Collection", version="1.0")
    collection = SubElement(root, "Collection")
    for index, time in enumerate(times):
        file = f"{FIELDS}/{index:05d}.pvtu"
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=file)
    folder.write(SERIES, _xml(root))


def listed(path: Path) -> list[Path]:
    """Return the files that a series or a list of pieces names."""
    with _reading(path):
        root = ElementTree.parse(path)
        names = [item.attrib["file"] for item in root.iter("DataSet")]
        if not (names := names or [item.attrib["Source"] for item in root.iter("Piece")]):
            raise ValueError("it lists nothing")
    return [path.parent / name for name in names]


def saved_times(series: Path) -> list[float]:
    with _reading(series):
        sets = ElementTree.parse(series).iter("DataSet")
        return [float(each.attrib["timestep"]) for each in sets]


def read_field(path: Path) -> MeshField:
    """Return the pieces that a `.pvtu` file lists, as one. Unlike VTK, this notices damage."""
    pieces = [_read_piece(piece) for piece in listed(path)]
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    return MeshField(
        np.concatenate([piece.points for piece in pieces]),
        np.concatenate([piece.cells + start for piece, start in zip(pieces, starts, strict=False)]),
        {name: np.concatenate([p.arrays[name] for p in pieces]) for name in pieces[0].arrays},
    )


def _read_piece(path: Path) -> MeshField:
    with _reading(path):
        arrays = {}
        for array in ElementTree.parse(path).iter("DataArray"):
            raw = zlib.decompress(base64.b64decode((array.text or "")[_HEADER_LETTERS:]))
            kind = np.dtype(_TYPES[array.attrib["type"]]).newbyteorder("<")
            arrays[array.get("Name", "points")] = np.frombuffer(raw, kind)
        if not arrays:
            raise ValueError("it holds no arrays")
        cells = arrays.pop("connectivity").reshape(len(arrays.pop("types")), -1)
        del arrays["offsets"]
        return MeshField(arrays.pop("points").reshape(-1, 3), cells, arrays)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, ElementTree.ParseError, zlib.error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"is missing or damaged ({cause}). Restore it, or run the case again.", file=path
        ) from error


def field_of(piece: FieldPiece) -> MeshField:
    """Return a piece as it would be read back from its file."""
    arrays = {name: values.ravel() for name, values in _arrays(piece).items()}
    cells = _cells(piece) if piece.cells is None else piece.cells
    return MeshField(piece.points.reshape(-1, 3), cells, arrays)


def _grid(piece: FieldPiece) -> Element:
    cells = _cells(piece) if piece.cells is None else piece.cells
    count, corners = cells.shape
    root = _file("UnstructuredGrid")
    sizes = {"NumberOfPoints": str(piece.density.size), "NumberOfCells": str(count)}
    body = SubElement(SubElement(root, "UnstructuredGrid"), "Piece", sizes)
    _add_array(SubElement(body, "Points"), piece.points, NumberOfComponents="3")
    topology = SubElement(body, "Cells")
    _add_array(topology, cells, Name="connectivity")
    _add_array(topology, corners * np.arange(1, count + 1), Name="offsets")
    _add_array(topology, np.full(count, _CELL_TYPES[corners], np.uint8), Name="types")
    data = SubElement(body, "PointData", Scalars="density")
    for name, values in _arrays(piece).items():
        _add_array(data, values, Name=name)
    return root


def _arrays(piece: FieldPiece) -> dict[str, np.ndarray]:
    others = {f"density_{name}": values for name, values in piece.others.items()}
    return {"density": piece.density, **others, "depth": piece.depth}


def _cells(piece: FieldPiece) -> np.ndarray:
    """Return the corners of each cell, in VTK's order and the right way out."""
    shape = piece.density.shape
    first = np.arange(piece.density.size).reshape(shape)[(slice(-1),) * len(shape)]
    corners = np.ravel_multi_index(tuple(_CUBE[: len(shape), : 2 ** len(shape)]), shape)
    cells = first.reshape(-1, 1) + corners
    middle = piece.points.reshape(-1, 3)[cells[len(cells) // 2], : len(shape)]
    edges = [middle[2] - middle[3], middle[2] - middle[1], middle[-2] - middle[2]]
    mirrored = np.arange(cells.shape[1]) ^ 1
    return cells if np.linalg.det(edges[: len(shape)]) > 0 else cells[:, mirrored]


def _listing(sources: Sequence[str], arrays: Sequence[str]) -> Element:
    root = _file("PUnstructuredGrid")
    body = SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    SubElement(SubElement(body, "PPoints"), "PDataArray", type="Float64", NumberOfComponents="3")
    data = SubElement(body, "PPointData", Scalars="density")
    for name in arrays:
        SubElement(data, "PDataArray", type="Float64", Name=name)
    for source in sources:
        SubElement(body, "Piece", Source=source)
    return root


def _file(kind: str) -> Element:
    encoding = {"byte_order": "LittleEndian", "header_type": "UInt64"}
    return Element(
        "VTKFile", encoding, type=kind, version="1.0", compressor="vtkZLibDataCompressor"
    )


def _add_array(parent: Element, values: np.ndarray, **attributes: str) -> None:
    """Add an array as one compressed block, after a header that gives the block's sizes."""
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    # Seeking repeats in measured numbers takes twice as long, and finds next to none.
    varied = values.dtype.kind == "f" and attributes.get("Name") != "depth"
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE if varied else zlib.Z_DEFAULT_STRATEGY)
    packed = packer.compress(raw) + packer.flush()
    header = np.array([1, len(raw), len(raw), len(packed)], "<u8").tobytes()
    array = SubElement(
        parent, "DataArray", attributes, type=_TYPE_NAMES[values.dtype.kind], format="binary"
    )
    array.text = (base64.b64encode(header) + base64.b64encode(packed)).decode()


def _xml(root: Element) -> bytes:
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
