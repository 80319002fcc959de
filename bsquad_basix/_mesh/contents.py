"""What a mesh file holds, in terms that no longer depend on its format."""

import re
from dataclasses import dataclass, field

import meshio
import numpy as np

from .groups import ENTITY_NAMES

_LAGRANGE = {
    "VTK_LAGRANGE_CURVE": "line",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quad",
}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}


@dataclass
class Group:
    """Entities of one dimension, as arrays with a row of corner nodes for each.

    A file may leave out the name or the tag, but not both.
    """

    dim: int
    name: str | None
    tag: int | None
    members: list[np.ndarray] = field(default_factory=list)

    def __str__(self) -> str:
        return f"the group {self.name or self.tag!r} of {ENTITY_NAMES[self.dim]}"


@dataclass
class ModelCurve:
    """One curve of the geometry that was meshed.

    Attributes:
        edges: Pairs of nodes, among which are the ends of each of its edges.
        is_drawn: Whether it is known to be one line, arc or spline of a drawing, and not just
            a set of edges with one label.
    """

    edges: np.ndarray
    is_drawn: bool


@dataclass
class Contents:
    """Nodes, cells and groups, with remarks that the user should see as warnings.

    Attributes:
        curves: The curves of the geometry that was meshed, where the file tells them.
    """

    points: np.ndarray
    blocks: list[meshio.CellBlock]
    groups: list[Group] = field(default_factory=list)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    curves: list[ModelCurve] = field(default_factory=list)


def corner_nodes(block: meshio.CellBlock) -> np.ndarray:
    """The corners of a block's cells, which come before any nodes of higher order."""
    kind = re.sub(r"\d+$", "", _LAGRANGE.get(block.type, block.type))
    nodes = np.asarray(block.data)
    if block.dim == 3:
        raise ValueError(
            f"It is a 3D mesh, with {len(block)} {block.type} cells. A plate needs a 2D mesh of "
            "its mid-plane, in quadrilaterals or triangles."
        )
    if kind == "polygon" and nodes.shape[1] in (3, 4):
        return nodes.astype(np.int64)
    if kind not in _CORNERS:
        raise ValueError(
            f"It has {block.type} cells with {nodes.shape[1]} nodes. Mesh with quadrilaterals or "
            "triangles."
        )
    nodes = nodes.reshape(len(nodes), -1) if nodes.size else nodes.reshape(0, _CORNERS[kind])
    if nodes.shape[1] < _CORNERS[kind] or (nodes != np.floor(nodes)).any():
        raise ValueError(f"Its list of {kind} cells is damaged. Export the mesh again.")
    return nodes[:, : _CORNERS[kind]].astype(np.int64)


def numbered_groups(
    tagged: list[tuple[meshio.CellBlock, np.ndarray]], names: dict[tuple[int, int], str]
) -> list[Group]:
    """Groups from blocks with a tag for each cell, negative for none, and names by (dim, tag)."""
    groups = {key: Group(key[0], name, key[1]) for key, name in names.items() if key[0] < 3}
    for block, tags in tagged:
        nodes, order = corner_nodes(block), np.argsort(tags, kind="stable")
        values, starts = np.unique(tags[order], return_index=True)
        for tag, rows in zip(values.tolist(), np.split(order, starts)[1:], strict=True):
            if tag > np.iinfo(np.int32).max:
                raise ValueError(f"The tag {tag} does not fit in 32 bits. Renumber the groups.")
            if tag >= 0:
                group = groups.setdefault((block.dim, tag), Group(block.dim, None, tag))
                group.members.append(nodes[rows])
    return list(groups.values())
