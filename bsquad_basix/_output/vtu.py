"""One VTU file of Lagrange cells, of which each rank writes its own stretch of every array."""

import re
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import basix
import numpy as np
from dolfinx import fem
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import Mesh

from .files import write_rank_by_rank
from .pieces import resolution, sample_pieces

_LAGRANGE_CELLS = {"triangle": 69, "quadrilateral": 70}
_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
#: An expression is seldom a polynomial of its functions' degree, so it gets at least this one.
_EXPRESSION_DEGREE = 5

_HEAD = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">
<Points>{0}</Points>
<Cells>{1}{2}{3}</Cells>
<PointData>{fields}</PointData>
</Piece>
</UnstructuredGrid>
<AppendedData encoding="raw">
_"""
_TAIL = b"\n</AppendedData>\n</VTKFile>\n"

#: Each is shaped (cells, rows of a cell, components).
_NamedArrays = list[tuple[str, np.ndarray]]


def write_vtu(path: Path, fields: Mapping[str, Any], mesh: Mesh) -> None:
    """Cells share no points, so a field that jumps between them is shown as it is. Collective."""
    for name in filter(_NOT_IN_XML.search, fields):
        raise ValueError(f"The name {name!r} has a control character, which VTK cannot hold.")
    points, values = _sample(list(fields.values()), mesh)
    comm, (count, nodes, _) = mesh.comm, points.shape
    counts = comm.allgather(count)
    first, total = sum(counts[: comm.rank]), sum(counts)
    arrays = _grid_arrays(points, first, mesh.topology.cell_name()) + _field_arrays(fields, values)
    widths = [prod(array.shape[1:]) * array.itemsize for _, array in arrays]
    offsets = np.cumsum([0, *(8 + total * width for width in widths)])
    tags = [_tag(*named, offset) for named, offset in zip(arrays, offsets[:-1], strict=True)]
    head = _HEAD.format(*tags, points=total * nodes, cells=total, fields="".join(tags[4:])).encode()

    def write_share(draft: Path) -> None:
        with draft.open("r+b") as file:
            if comm.rank == 0:
                file.write(head)
                for offset, width in zip(offsets[:-1], widths, strict=True):
                    file.seek(len(head) + offset)
                    file.write((total * width).to_bytes(8, "little"))
                file.seek(len(head) + offsets[-1])
                file.write(_TAIL)
            for (_, array), offset, width in zip(arrays, offsets[:-1], widths, strict=True):
                file.seek(len(head) + offset + 8 + first * width)
                file.write(array.ravel().data)

    write_rank_by_rank(comm, path, write_share)


def _sample(expressions: list[Any], mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a Lagrange cell on each piece, and the values there."""
    degree, splits = resolution(expressions, mesh)
    if not all(isinstance(expression, fem.Function) for expression in expressions):
        degree = max(degree, _EXPRESSION_DEGREE)
    return sample_pieces(expressions, mesh, splits, _vtk_nodes(mesh, degree))


def _grid_arrays(points: np.ndarray, first_cell: int, cell: str) -> _NamedArrays:
    count, nodes, _ = points.shape
    numbers = nodes * first_cell + np.arange(count * nodes, dtype="<i8").reshape(count, nodes, 1)
    return [
        ("Points", _in_3d(points, (2,))),
        ("connectivity", numbers),
        ("offsets", numbers[:, -1:] + 1),
        ("types", np.full((count, 1, 1), _LAGRANGE_CELLS[cell], np.uint8)),
    ]


def _field_arrays(fields: Mapping[str, Any], values: np.ndarray) -> _NamedArrays:
    ends = np.cumsum([prod(expression.ufl_shape) for expression in fields.values()])
    by_field = zip(fields, np.split(values, ends[:-1], axis=2), strict=True)
    return [(name, _in_3d(columns, fields[name].ufl_shape)) for name, columns in by_field]


def _vtk_nodes(mesh: Mesh, degree: int) -> np.ndarray:
    """The reference points of VTK's Lagrange cell, in its order."""
    variant = basix.LagrangeVariant.equispaced
    nodes = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), degree, variant).points
    return nodes[np.argsort(cell_perm_vtk(mesh.topology.cell_type, len(nodes)))]


def _in_3d(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """ParaView knows vectors and tensors by their 3 and 9 components."""
    if shape not in ((2,), (2, 2)):
        return values
    leading = values.shape[:2]
    padded = np.pad(values.reshape(*leading, *shape), [(0, 0)] * 2 + [(0, 1)] * len(shape))
    return padded.reshape(*leading, 3 ** len(shape))


def _tag(name: str, array: np.ndarray, offset: int) -> str:
    components = f' NumberOfComponents="{array.shape[2]}"' if array.shape[2] > 1 else ""
    return (
        f'\n<DataArray type="{_TYPES[array.dtype.str]}" Name={quoteattr(name)}{components} '
        f'format="appended" offset="{offset}"/>'
    )
