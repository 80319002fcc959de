"""The geometry of a mesh's cells, and whether the elements can live on them."""

from collections.abc import Sequence

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import DTypeLike

from .._collective import collectively
from .._elements import Element
from .._elements.base import runs_backwards

#: The largest ratio of det J between two corners of a cell.
MAX_DISTORTION = 1e4
_SMALLEST_SINE = 1e-9
_AROUND = {3: [0, 1, 2], 4: [0, 1, 3, 2]}


def cell_vertices(mesh: Mesh, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Coordinates shaped (cells, vertices, 2)."""
    return mesh.geometry.x[:, :2][mesh.geometry.dofmaps[0][cells]]


def cell_entities(mesh: Mesh, dim: int) -> np.ndarray:
    """The vertices or edges of each cell, ghosts included. Collective."""
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(2, dim)
    return mesh.topology.connectivity(2, dim).array.reshape(-1, mesh.geometry.dofmaps[0].shape[1])


def owned_cells(mesh: Mesh) -> np.ndarray:
    return np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)


def input_order(mesh: Mesh) -> np.ndarray:
    """The owned cells' places in the mesh's input, which no partition changes."""
    owned = mesh.topology.index_map(2)
    try:
        return np.asarray(mesh.topology.original_cell_index, np.int64)[: owned.size_local]
    except RuntimeError:  # a submesh has no input
        return np.arange(*owned.local_range)


def outline(vertices: np.ndarray) -> np.ndarray:
    """Each cell's vertices in their order around it."""
    return vertices[:, _AROUND[vertices.shape[1]]]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def bilinear_map(vertices: np.ndarray) -> tuple[np.ndarray, ...]:
    """The terms of x = origin + X along + Y up + X Y twist, each shaped (cells, 1, 2)."""
    origin, right, above = (vertices[:, None, i] for i in range(3))
    along = right - origin
    top = vertices[:, None, 3] - above if vertices.shape[1] == 4 else along
    return origin, along, above - origin, top - along


def push_forward(vertices: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Physical points shaped (cells, points, 2)."""
    origin, along, up, twist = bilinear_map(vertices)
    X, Y = reference[..., :1], reference[..., 1:]
    return origin + (X * along + Y * (up + X * twist))


def pull_back(vertices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The reference coordinates of points shaped (cells, points, 2), by Newton's method."""
    origin, along, up, twist = bilinear_map(vertices)
    reference = np.full(points.shape, 0.5)
    for _ in range(60):
        X, Y = reference[..., :1], reference[..., 1:]
        a, b = along + Y * twist, up + X * twist
        gap = points - origin - (X * along + Y * b)
        step = np.stack([cross(gap, b), cross(a, gap)], axis=-1) / cross(a, b)[..., None]
        reference += step
        if np.abs(step).max(initial=0) < 1e-11:
            break
    return reference


def format_point(point: Sequence[float] | np.ndarray) -> str:
    return "({:.9g}, {:.9g})".format(*point)


def require_planar(mesh: Mesh) -> None:
    """Refuse all but straight-sided cells in the plane, in double precision."""
    if not isinstance(mesh, Mesh):
        hint = " Pass its .mesh." if hasattr(mesh, "mesh") else ""
        raise TypeError(f"Expected a DOLFINx mesh, not {type(mesh).__name__}.{hint}")
    if mesh.topology.dim != 2 or len(mesh.geometry.cmaps) != 1:
        kinds = " and ".join(kind.name for kind in mesh.topology.entity_types[-1])
        raise ValueError(
            f"A {mesh.topology.dim}D mesh with cell type {kinds} is not supported: use a planar "
            "2D mesh of quadrilaterals only, or of triangles only."
        )
    if mesh.geometry.dim != 2:
        raise ValueError(
            "The mesh lies in 3D, and surfaces that are not planar are not supported. If it is "
            "flat, create it with two coordinates a point, as bsquad_basix.read_mesh does."
        )
    if (degree := mesh.geometry.cmaps[0].degree) != 1:
        raise ValueError(
            f"The mesh has curved geometry of degree {degree}, and the elements need straight "
            "edges. Mesh with degree 1, or let bsquad_basix.read_mesh keep the corner nodes."
        )
    require_double(mesh.geometry.x.dtype, "mesh")


def require_double(dtype: DTypeLike, what: str) -> None:
    if np.dtype(dtype) != np.float64:
        raise TypeError(
            f"The scalar type {np.dtype(dtype)} is not supported: "
            f"make the {what} with real double precision (float64)."
        )


def check_cells(mesh: Mesh, element: Element) -> float:
    """Refuse non-convex, degenerate and overlapping cells. Return this rank's worst distortion."""
    vertices, edges = cell_vertices(mesh), cell_entities(mesh, 1)
    with collectively(mesh.comm), np.errstate(all="ignore"):
        _refuse_any(~np.isfinite(vertices).all(axis=(1, 2)), vertices, "has NaN or inf coordinates")
        corners = outline(vertices)
        ahead, behind = (np.roll(corners, step, axis=1) - corners for step in (-1, 1))
        determinants = cross(ahead, behind)
        lengths = np.linalg.norm(ahead, axis=2)
        sines = np.abs(determinants) / (lengths * np.roll(lengths, 1, axis=1))
        ratios = np.abs(determinants).max(axis=1) / np.abs(determinants).min(axis=1)
        _refuse_any(
            ~((sines > _SMALLEST_SINE).all(axis=1) & (ratios <= MAX_DISTORTION)),
            vertices,
            "is degenerate: an edge has almost no length or an angle is almost 0° or 180° "
            f"(det J may vary by a factor of {MAX_DISTORTION:g} at most)",
        )
        _refuse_any(
            np.ptp(np.sign(determinants), axis=1) > 0,
            vertices,
            "is not convex, or its vertices are not in DOLFINx's order, which goes in a Z",
        )
        start, end = (vertices[:, ends] for ends in element.edge_ends.T)
        sides = np.sign(cross(end - start, vertices.mean(axis=1, keepdims=True) - start))
        sides[runs_backwards(start, end)] *= -1
        balance = np.bincount(edges.ravel(), sides.ravel())
        _refuse_any((np.abs(balance[edges]) > 1).any(axis=1), vertices, "overlaps its neighbour")
    return float(ratios.max(initial=1))


def _refuse_any(bad: np.ndarray, vertices: np.ndarray, fault: str) -> None:
    if bad.any():
        corners = outline(vertices[bad])[0]
        raise ValueError(
            f"The cell near {format_point(corners.mean(axis=0))}, with vertices "
            f"{', '.join(map(format_point, corners))}, {fault}. Move a vertex or remesh there."
        )
