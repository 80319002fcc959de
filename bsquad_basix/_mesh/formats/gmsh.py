"""Gmsh 2.2 and 4.1, text and binary.

meshio keeps one group of an entity and one dimension of a name, and fails if only some entities
have groups. So it reads the names, the entities and the mesh separately, and they are joined here.
"""

import io
import re
from pathlib import Path

import meshio
import numpy as np
from meshio.gmsh._gmsh41 import _read_entities
from meshio.gmsh.common import _read_physical_names

from ..contents import Contents, numbered_groups
from .gmsh_curves import model_curves
from .parsing import damaged, decode, file_bytes, parse, parsing, scratch_file

_SECTION_START = re.compile(rb"\$(\w+)[ \t]*\r?\n")
_USED_SECTIONS = ("MeshFormat", "PhysicalNames", "Entities", "Nodes", "Elements")
_SAVE_AGAIN = "Open it in Gmsh, and export it as version 4.1"


def read_gmsh(path: Path) -> Contents:
    data = file_bytes(path)
    sections = _sections(data if b"\n" in data else data.replace(b"\r", b"\n"))
    with parsing("Gmsh"):
        version, file_type, size = (word.decode() for word in sections["MeshFormat"].split()[:3])
    is_text, has_entities = file_type == "0", version == "4.1"
    if not has_entities and version.split(".")[0] != "2":
        raise ValueError(f"Gmsh format {version} is not supported. {_SAVE_AGAIN} or 2.2.")
    if is_text:
        sections = {name: _tidy(body) for name, body in sections.items()}
    names = ["MeshFormat", "Nodes", "Elements"]
    mesh = parse(meshio.gmsh.read, b"".join(_section(n, sections[n]) for n in names), "Gmsh")
    if is_text:
        _check_counts(sections, mesh, has_entities)

    tagged, bounds = [], {}
    if has_entities and "Entities" in sections:
        with (
            scratch_file(sections["Entities"] + b"$EndEntities\n") as scratch,
            scratch.open("rb") as file,
            parsing("Gmsh"),
        ):
            tags_of, (_, bounds, *_) = _read_entities(file, is_text, int(size))
            for block, entity in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
                # The sign of a tag gives the entity's orientation in its group.
                for tag in tags_of[block.dim][entity[0]]:
                    tagged.append((block, np.full(len(block), abs(tag))))
    elif "gmsh:physical" in mesh.cell_data:
        for block, tags in zip(mesh.cells, mesh.cell_data["gmsh:physical"], strict=True):
            tagged.append((block, np.where(tags == 0, -1, np.abs(tags))))
    contents = Contents(mesh.points, mesh.cells, numbered_groups(tagged, _names(sections)))
    contents.curves = model_curves(mesh, bounds)
    if empty := [group.name for group in contents.groups if not group.members]:
        contents.remarks.append(
            f"The groups {empty} are named but empty. Format 2.2 loses its groups when Gmsh "
            "saves all elements: turn that option off, or use format 4.1."
        )
    return contents


def _sections(data: bytes) -> dict[str, bytes]:
    """The bodies of the sections that matter. meshio only prints a warning for an open one."""
    if b"$MeshFormat" not in data:
        raise ValueError(
            "It has no $MeshFormat section, so it is not a Gmsh 2.2 or 4.1 file (Fluent also "
            "uses the extension .msh). Convert it with Gmsh or meshio."
        )
    sections: dict[str, bytes] = {}
    position = 0
    while start := _SECTION_START.search(data, position):
        name, end = start[1].decode(), data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise damaged("Gmsh", f"${name} is not closed by $End{name}")
        if name in ("PartitionedEntities", "ParametricNodes"):
            raise ValueError(f"${name} is not supported. {_SAVE_AGAIN}, without that option.")
        if name in _USED_SECTIONS:
            body = data[start.end() : end]
            if sections.setdefault(name, body) != body:
                raise ValueError(f"It has more than one ${name} section. {_SAVE_AGAIN}.")
        position = end + len(f"$End{name}")
    for name in "MeshFormat", "Nodes", "Elements":
        if name not in sections:
            raise damaged("Gmsh", f"it has no ${name} section")
    return sections


def _section(name: str, body: bytes) -> bytes:
    return f"${name}\n".encode() + body + f"$End{name}\n".encode()


def _tidy(text: bytes) -> bytes:
    """Lines without blank ones or trailing space."""
    return re.sub(rb"\s*\n", b"\n", text).lstrip()


def _check_counts(sections: dict[str, bytes], mesh: meshio.Mesh, has_entities: bool) -> None:
    """meshio trusts the counts at the head of a section, and skips what follows."""
    elements, nodes = sections["Elements"], sections["Nodes"]
    listed = elements.count(b"\n") - 1 - (len(mesh.cells) if has_entities else 0)
    read = sum(map(len, mesh.cells))
    if listed != read:
        raise damaged("Gmsh", f"$Elements announces {read} elements and lists {listed}")
    if not has_entities and re.search(rb"\n\s*0\s", nodes):
        raise ValueError("It has a node 0, but Gmsh numbers nodes from 1. Renumber them.")


class _NameRecorder(dict[tuple[int, int], str]):
    """Takes meshio's `names[name] = tag, dim`, and files it under (dim, tag)."""

    def __setitem__(self, name: str, tag_and_dim: np.ndarray) -> None:  # type: ignore[override]
        super().__setitem__((int(tag_and_dim[1]), abs(int(tag_and_dim[0]))), name)


def _names(sections: dict[str, bytes]) -> dict[tuple[int, int], str]:
    names = _NameRecorder()
    if "PhysicalNames" in sections:
        text = decode(sections["PhysicalNames"]) + "$EndPhysicalNames\n"
        with parsing("Gmsh"):
            _read_physical_names(io.BytesIO(text.encode()), names)
    return dict(names)
