"""XDMF, with its data inline or in HDF5.

meshio reads files of one grid, while DOLFINx writes each set of tags as a further grid on the
same points. So meshio gets the grids one at a time.
"""

from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from ..contents import Contents
from .arrays import tagged_contents
from .parsing import damaged, parsing, scratch_file, xml_bytes


def read_xdmf(path: Path, tag_array: str | None) -> Contents:
    with parsing("XDMF"):
        root = ElementTree.fromstring(xml_bytes(path))
    if any(g.get("CollectionType", "").lower() == "spatial" for g in root.iter("Grid")):
        raise ValueError("It is a spatial collection of grids. Save the mesh as a single grid.")
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    # A time series that repeats its mesh has it in every step.
    grids = grids or root.findall("Domain/Grid/Grid[Topology]")[:1]
    geometry = grids[0].find("Geometry") if grids else None
    if geometry is None:
        raise damaged("XDMF", "it has no Grid with a Topology and a Geometry")
    meshes = [_read_grid(grid, geometry, path.parent) for grid in grids]
    if not all(np.array_equal(m.points, meshes[0].points, equal_nan=True) for m in meshes):
        raise ValueError("It holds several meshes. Save the plate in a file of its own.")
    return tagged_contents(meshes, tag_array)


def _read_grid(
    grid: ElementTree.Element, geometry: ElementTree.Element, folder: Path
) -> meshio.Mesh:
    root = ElementTree.Element("Xdmf", Version="3.0")
    alone = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    alone.extend(grid.findall("Geometry") or [geometry])
    alone.extend(grid.findall("Topology") + grid.findall("Attribute[@Center='Cell']"))
    alone.extend(e for e in grid.findall("Information") if "<main" in (e.text or ""))
    # A copy, since the geometry serves other grids too.
    root = ElementTree.fromstring(ElementTree.tostring(root))
    for topology in root.iter("Topology"):
        for key in {"Type", "TopologyType"} & set(topology.attrib):
            topology.set(key, topology.attrib[key].capitalize())
    with scratch_file(b"") as scratch:
        for number, item in enumerate(root.iter("DataItem")):
            _prepare_data(item, folder, scratch.with_name(f"data{number}"))
        ElementTree.ElementTree(root).write(scratch)
        try:
            with parsing("XDMF"):
                mesh = meshio.xdmf.read(scratch)
            _check_count(root, mesh)
        except ValueError as error:
            if not any("Mixed" in topology.attrib.values() for topology in root.iter("Topology")):
                raise
            raise ValueError(
                f"{error} A Mixed topology with points or higher-order cells cannot be read "
                "either: save such a mesh as .vtu."
            ) from error
    return mesh


def _check_count(root: ElementTree.Element, mesh: meshio.Mesh) -> None:
    read = sum(map(len, mesh.cells))
    for topology in root.iter("Topology"):
        announced = topology.get("NumberOfElements", "").strip()
        if announced.isdecimal() and int(announced) != read:
            raise damaged("XDMF", f"a Topology announces {announced} cells and lists {read}")


def _prepare_data(item: ElementTree.Element, folder: Path, link: Path) -> None:
    storage = item.attrib.setdefault("Format", "XML")
    if storage == "XML":
        # Without this, digits beyond single precision would be dropped.
        item.set("Precision", "8")
        return
    name, colon, dataset = (item.text or "").strip().rpartition(":")
    source = folder / (name if storage == "HDF" else name + colon + dataset)
    if not source.is_file():
        raise FileNotFoundError(
            f"The XDMF file keeps its data in {source}, which is missing. Copy the two together."
        )
    link.symlink_to(source.resolve())
    item.text = f"{link.name}:{dataset}" if storage == "HDF" else str(link)
