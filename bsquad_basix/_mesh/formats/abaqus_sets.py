"""Abaqus's node sets, element sets and surfaces, as groups."""

import numpy as np

from ..contents import Contents, Group, corner_nodes
from .abaqus_deck import Block, is_attachment
from .parsing import damaged, parsing


class Labels:
    """The numbers that a file gives its nodes or elements, and its named sets of them."""

    def __init__(self, kind: str, blocks: list[np.ndarray]):
        self.kind = kind
        self.starts = np.cumsum([0, *map(len, blocks)])
        labels = np.concatenate([np.empty(0, np.int64), *blocks])
        self._sorted, self._positions, counts = np.unique(
            labels, return_index=True, return_counts=True
        )
        if (counts > 1).any():
            raise ValueError(
                f"It defines {kind} {self._sorted[counts > 1][0]} twice. Renumber the {kind}s."
            )
        self.left_out: set[str] = set()
        # By upper-case name, as Abaqus ignores case: the first spelling, and the positions.
        self.sets: dict[str, tuple[str, np.ndarray]] = {}

    def add(self, name: str, positions: np.ndarray) -> None:
        spelling, before = self.sets.get(name.upper(), (name, positions))
        self.sets[name.upper()] = spelling, np.union1d(before, positions)

    def find(self, entries: list[str], user: str) -> np.ndarray:
        """The positions of what is listed by number or set name, perhaps after `instance.`."""
        found, numbers = [], []
        for entry in entries:
            key = entry.upper() if entry.upper() in self.sets else entry.upper().split(".")[-1]
            if key in self.sets and not key.isdigit():
                found.append(self.sets[key][1])
            elif key in self.left_out:
                continue
            elif key.isdecimal() and len(key) < 19:
                numbers.append(int(key))
            else:
                raise damaged("Abaqus", f"{user!r} lists the unknown {self.kind} set {entry!r}")
        missing = np.setdiff1d(numbers, self._sorted)
        if len(missing):
            raise damaged(
                "Abaqus", f"{user!r} lists {self.kind} {missing[0]}, which is not defined"
            )
        return np.concatenate([self._positions[np.searchsorted(self._sorted, numbers)], *found])

    def in_range(self, first: int, last: int, step: int = 1) -> np.ndarray:
        labels = self._sorted
        return self._positions[
            (labels >= first) & (labels <= last) & ((labels - first) % step == 0)
        ]


def add_sets(contents: Contents, deck: list[Block], nodes: Labels, elements: Labels) -> None:
    """Add the deck's sets and surfaces to the contents read from it."""
    _sets_named_on_definition(deck, nodes, elements)
    hidden = set()
    for block in deck:
        if block.keyword in ("NSET", "ELSET"):
            name = block.options.get(block.keyword, "")
            labels = nodes if block.keyword == "NSET" else elements
            if "GENERATE" in block.options:
                with parsing("Abaqus"):
                    parts = [labels.in_range(*map(int, row)) for row in block.rows()]
            else:
                parts = [labels.find([entry for row in block.rows() for entry in row], name)]
            if block.keyword == "NSET" and "ELSET" in block.options:
                members = elements.find([block.options["ELSET"]], name)
                parts += [rows.ravel() for _, rows in _corners(contents, elements, members)]
            labels.add(name, np.concatenate([np.empty(0, np.int64), *parts]))
            if "INTERNAL" in block.options and block.keyword == "ELSET":
                hidden.add(name.upper())

    for key, (name, members) in elements.sets.items():
        by_dim: dict[int, Group] = {}
        for dim, rows in _corners(contents, elements, members) if key not in hidden else []:
            by_dim.setdefault(dim, Group(dim, name, None)).members.append(rows)
        contents.groups += by_dim.values()
    for block in deck:
        if block.keyword == "SURFACE":
            _add_surface(contents, block, nodes, elements)
    contents.node_sets = {name: members for name, members in nodes.sets.values() if len(members)}


def _sets_named_on_definition(deck: list[Block], nodes: Labels, elements: Labels) -> None:
    first_node, element_block = 0, 0
    for block in deck:
        if block.keyword == "NODE":
            count = block.data.count("\n")
            if "NSET" in block.options:
                nodes.add(block.options["NSET"], np.arange(first_node, first_node + count))
            first_node += count
        elif block.keyword == "ELEMENT" and (is_attachment(block) or not block.data):
            elements.left_out |= {row[0] for row in block.rows()}
            elements.left_out.add(block.options.get("ELSET", "").upper())
        elif block.keyword == "ELEMENT":
            if "ELSET" in block.options:
                span = elements.starts[element_block : element_block + 2]
                elements.add(block.options["ELSET"], np.arange(*span))
            element_block += 1


def _corners(
    contents: Contents, elements: Labels, positions: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """The dimension and corner nodes of the given elements, block by block."""
    block_of = np.searchsorted(elements.starts, positions, side="right") - 1
    return [
        (
            contents.blocks[i].dim,
            corner_nodes(contents.blocks[i])[positions[block_of == i] - elements.starts[i]],
        )
        for i in np.unique(block_of)
    ]


def _add_surface(contents: Contents, block: Block, nodes: Labels, elements: Labels) -> None:
    """Edges (E1 to E4 of shells, S1 to S4 of plane elements) become facets, faces cells."""
    name, kind = block.options.get("NAME", ""), block.options.get("TYPE", "ELEMENT").upper()
    rows = [row for row in block.rows() if row]
    if kind == "NODE":
        nodes.add(name, nodes.find([row[0] for row in rows], name))
        return
    by_side: dict[str, list[str]] = {}
    for row in rows:
        by_side.setdefault("".join(row[1:2]).upper(), []).append(row[0])
    edge_sides = {f"{letter}{i + 1}": i for letter in "ES" for i in range(4)}
    if kind != "ELEMENT" or not set(by_side) <= {*edge_sides, "SPOS", "SNEG"}:
        contents.remarks.append(
            f"The surface {name!r} is left out. To keep it, list its elements with their sides."
        )
        return
    by_dim: dict[int, Group] = {}
    for side, entries in by_side.items():
        for dim, corners in _corners(contents, elements, elements.find(entries, name)):
            if side in edge_sides and dim == 2:
                edge, sides = edge_sides[side], corners.shape[1]
                if edge >= sides:
                    raise damaged("Abaqus", f"{name!r} lists side {side} of a triangle")
                dim, corners = 1, corners[:, [edge, (edge + 1) % sides]]
            by_dim.setdefault(dim, Group(dim, name, None)).members.append(corners)
    contents.groups += by_dim.values()
