"""VTK's unstructured grids, in the XML and the legacy format."""

import re
from pathlib import Path

import meshio
import numpy as np

from ..contents import Contents, cell_degree
from .arrays import tagged_contents
from .parsing import damaged, decode, file_bytes, parse, xml_bytes

_LAGRANGE = {
    "VTK_LAGRANGE_CURVE": "line",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quad",
}


def read_vtu(path: Path, tag_array: str | None) -> Contents:
    data = xml_bytes(path)
    if b"</VTKFile>" not in data:
        raise damaged("VTU", "it does not end with </VTKFile>")
    counts = re.findall(rb"<Piece\b[^>]*NumberOfCells\s*=\s*[\"']\s*(\d+)", data)
    if len(counts) > 1:
        # meshio would keep the last piece only.
        raise ValueError(
            f"It has {len(counts)} pieces. Save it as one, after ParaView's Clean to Grid filter."
        )
    # meshio refuses later versions, which only reorder the nodes of higher-order hexahedra.
    data = re.sub(rb"(<VTKFile\b[^>]*\bversion=[\"'])2\.[0-2]", rb"\g<1>1.0", data, count=1)
    return _whole(parse(meshio.vtu.read, data, "VTU"), counts, tag_array)


def read_vtk(path: Path, tag_array: str | None) -> Contents:
    data = file_bytes(path).lstrip()
    if re.search(rb"[\r\n]\s*ASCII\s", data[:1000], re.IGNORECASE):
        data = decode(data).encode()
    # meshio needs a title in UTF-8, and a last line end, which Gmsh leaves out of binary files.
    data = re.sub(rb"\n.*", b"\ntitle", data, count=1) + b"\n"
    if re.search(rb"^DATASET\s+POLYDATA", data[:1000], re.MULTILINE | re.IGNORECASE):
        raise ValueError(
            "It holds POLYDATA. Save it as an unstructured grid, after ParaView's Clean to Grid."
        )
    counts = re.findall(rb"\bCELL_TYPES\s+(\d+)", data, re.IGNORECASE)
    return _whole(parse(meshio.vtk.read, data, "VTK"), counts, tag_array)


def _whole(mesh: meshio.Mesh, counts: list[bytes], tag_array: str | None) -> Contents:
    """The contents, if meshio has skipped no cell."""
    read = sum(map(len, mesh.cells))
    if counts and int(counts[0]) != read:
        raise ValueError(
            f"Only {read} of its {int(counts[0])} cells can be read: it is truncated, or has "
            "cells such as strips or polylines. Export plain quadrilaterals, triangles and lines."
        )
    mesh.cells = [_in_usual_order(block) for block in mesh.cells]
    return tagged_contents([mesh], tag_array)


def _in_usual_order(block: meshio.CellBlock) -> meshio.CellBlock:
    """The last two edges of a Lagrange quadrilateral run against the way round the cell."""
    if block.type not in _LAGRANGE:
        return block
    nodes = np.array(block.data)
    if _LAGRANGE[block.type] == "quad":
        inner = cell_degree(4, nodes.shape[1]) - 1
        for edge in 2, 3:
            span = slice(4 + edge * inner, 4 + (edge + 1) * inner)
            nodes[:, span] = nodes[:, span][:, ::-1]
    return meshio.CellBlock(_LAGRANGE[block.type], nodes)
