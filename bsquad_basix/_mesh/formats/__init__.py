"""File formats. meshio reads nodes and cells; each module here guards it against its format."""

from pathlib import Path

from ..contents import Contents
from .abaqus import read_abaqus
from .gmsh import read_gmsh
from .vtk import read_vtk, read_vtu
from .xdmf import read_xdmf

MAX_BYTES = 2**30

_WITH_GROUPS = {".msh": read_gmsh, ".msh2": read_gmsh, ".msh4": read_gmsh, ".inp": read_abaqus}
_WITH_ARRAYS = {".xdmf": read_xdmf, ".xmf": read_xdmf, ".vtu": read_vtu, ".vtk": read_vtk}


def read_contents(path: Path, tag_array: str | None) -> Contents:
    """Read a file in the format that its extension names."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file {path.absolute()}.")
    suffix, size = path.suffix.lower(), path.stat().st_size
    if suffix not in _WITH_GROUPS | _WITH_ARRAYS:
        raise ValueError(
            f"The extension {path.suffix!r} is not known. Save the mesh as Gmsh (.msh), Abaqus "
            "(.inp), XDMF (.xdmf) or VTK (.vtu, .vtk)."
        )
    if size == 0:
        raise ValueError("The file is empty. Export the mesh again.")
    if size > MAX_BYTES:
        raise ValueError("The file is over the limit of 1 GiB. Read a coarser mesh and refine it.")
    if suffix in _WITH_ARRAYS:
        return _WITH_ARRAYS[suffix](path, tag_array)
    if tag_array is not None:
        raise ValueError("tag_array is for XDMF and VTK files only. Leave it out.")
    return _WITH_GROUPS[suffix](path)
