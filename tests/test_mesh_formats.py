"""Each file format, and the files that meshio alone would misread."""

import re
import warnings

import dolfinx
import meshio
import numpy as np
import pytest
from mesh_samples import (
    COMM,
    Sample,
    assert_slab,
    assert_tiles,
    gathered,
    group,
    measure,
    read,
    slab,
)

from bsquad_basix import read_mesh

NUMBERED = {"left": "1", "bottom": "2", "wall": "3", "west": "4", "east": "5"}
WRITERS = {
    "text22.msh": lambda p, m: meshio.gmsh.write(p, m, "2.2", binary=False),
    "binary22.msh": lambda p, m: meshio.gmsh.write(p, m, "2.2", binary=True),
    "text41.msh": lambda p, m: meshio.gmsh.write(p, m, "4.1", binary=False),
    "binary41.msh": lambda p, m: meshio.gmsh.write(p, m, "4.1", binary=True),
    "text.vtu": lambda p, m: meshio.vtu.write(p, m, binary=False),
    "binary.vtu": meshio.vtu.write,
    "text.vtk": lambda p, m: meshio.vtk.write(p, m, "4.2", binary=False),
    "binary.vtk": meshio.vtk.write,
    "inline.xdmf": lambda p, m: meshio.xdmf.write(p, m, data_format="XML"),
    "heavy.xdmf": meshio.xdmf.write,
}


def meshio_slab(array="gmsh:physical"):
    sample = slab()
    cells = [[nodes for nodes, tags in sample.elements if tags == [tag]] for tag in range(1, 6)]
    tags = [np.full(len(block), tag) for tag, block in enumerate(cells, 1)]
    # meshio's Gmsh 4.1 writer needs a node in each entity.
    entities = np.array([(1, 1), (1, 2), (1, 3), (2, 4), (2, 5)] * 3)
    return meshio.Mesh(
        sample.xyz(),
        [("line" if len(block[0]) == 2 else "quad", block) for block in cells],
        cell_data={array: tags, "gmsh:geometrical": tags},
        point_data={"gmsh:dim_tags": entities},
    )


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_plate(tmp_path, name):
    folder = tmp_path / "a: é"
    folder.mkdir()
    WRITERS[name](folder / name, meshio_slab())
    assert_slab(read_mesh(folder / name), names=NUMBERED)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_never_gives_another_plate(tmp_path, name):
    WRITERS[name](tmp_path / name, meshio_slab())
    whole = (tmp_path / name).read_bytes()
    # A legacy VTK file that ends between its arrays is a valid file.
    end = whole.index(b"POINT_DATA") - 1 if name.endswith(".vtk") else len(whole) - 1
    for length in np.linspace(0, end - 1, 25).astype(int):
        with pytest.raises(ValueError, match=r"truncated|empty|no \$MeshFormat"):
            read(tmp_path, whole[:length], name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$Elements\n17", "$Elements\n16", "announces 16 elements and lists 17"),
        ("$Nodes\n15", "$Nodes\n14", "damaged"),
        ("\n5 1.2 ", "\n50 1.2 ", "node that the file does not have"),
        ("2.2 0 8", "3.0 0 8", "format 3.0 is not supported"),
        ("\n17 3 2", "\n17 4 2", "3D mesh, with 1 tetra"),
    ],
)
def test_faults_in_gmsh_files(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, slab().gmsh22().replace(old, new))


def test_gmsh_remarks(tmp_path):
    with pytest.raises(ValueError, match="node 0"):
        read(tmp_path, slab().gmsh22(label=lambda node: node))
    sample = slab()
    with pytest.warns(UserWarning, match="'left'.*named but empty"):
        read(tmp_path, Sample(sample.points, [(n, []) for n, _ in sample.elements], sample.names))


def test_higher_order_cells_keep_their_corners(tmp_path):
    points = [(0, 0), (1, 0), (0, 1), (0.5, -0.1), (0.5, 0.5), (0, 0.5)]
    meshio.xdmf.write(tmp_path / "p2.xdmf", meshio.Mesh(points, [("triangle6", [range(6)])]))
    with pytest.warns(UserWarning, match="curvature"):
        assert_tiles(read_mesh(tmp_path / "p2.xdmf").mesh, 1, 0.5, 2 + np.sqrt(2))


def test_the_array_of_tags_is_guessed_or_named(tmp_path):
    mesh, path = meshio_slab("region"), tmp_path / "slab.vtu"
    mesh.write(path)
    assert_slab(read_mesh(path), names=NUMBERED)
    mesh.cell_data["owner"] = [0 * tags for tags in mesh.cell_data["region"]]
    mesh.write(path)
    with pytest.warns(UserWarning, match="'region', 'owner'.*tag_array"):
        assert read_mesh(path).cell_tags is None
    assert_slab(read_mesh(path, tag_array="region"), names=NUMBERED)
    with pytest.raises(ValueError, match=r"no cell array 'regoin'.*'region'"):
        read_mesh(path, tag_array="regoin")


def test_no_vtk_cell_is_dropped(tmp_path):
    for name in "text.vtu", "text.vtk":
        WRITERS[name](tmp_path / name, meshio_slab())
    text = (tmp_path / "text.vtu").read_text()
    with pytest.raises(ValueError, match="2 pieces"):
        read(tmp_path, re.sub(r"(?s)<Piece.*</Piece>", r"\g<0>\g<0>", text), "pieces.vtu")
    with pytest.raises(ValueError, match="Only 15 of its 16 cells"):
        read(tmp_path, re.sub(r'(?s)(Name="types".*?)\n9\n', r"\1\n6\n", text), "strip.vtu")


def test_binary_vtk_as_gmsh_writes_it(tmp_path):
    meshio.vtk.write(tmp_path / "slab.vtk", meshio_slab(), "4.2")
    content = (tmp_path / "slab.vtk").read_bytes()[:-1].replace(b"written by", b"\xe9crit par")
    assert_slab(read(tmp_path, content, "slab.vtk"), names=NUMBERED)


@pytest.mark.parallel
def test_xdmf_from_dolfinx_with_its_tags(shared_tmp):
    data = read(shared_tmp, slab())
    with dolfinx.io.XDMFFile(COMM, shared_tmp / "slab.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
    assert_slab(read_mesh(shared_tmp / "slab.xdmf"), names=NUMBERED)
    if COMM.rank == 0:
        (shared_tmp / "slab.h5").unlink()
    with pytest.raises(FileNotFoundError, match=r"slab\.h5, which is missing"):
        read_mesh(shared_tmp / "slab.xdmf")


def test_inline_xdmf_and_vtu_from_dolfinx_keep_all_digits(tmp_path):
    mesh = read(tmp_path, slab()).mesh
    ascii_data = dolfinx.io.XDMFFile.Encoding.ASCII
    with dolfinx.io.XDMFFile(COMM, tmp_path / "slab.xdmf", "w", ascii_data) as file:
        file.write_mesh(mesh)
    with dolfinx.io.VTKFile(COMM, tmp_path / "slab.pvd", "w") as file:
        file.write_mesh(mesh)
    for path in tmp_path / "slab.xdmf", *tmp_path.glob("*.vtu"):
        points = read_mesh(path).mesh.geometry.x
        np.testing.assert_allclose(np.sort(points, axis=0), np.sort(mesh.geometry.x, axis=0), 1e-15)


NODES = [f"{10 * (i + 1)}, {x}, {y}" for i, (x, y, _) in enumerate(slab().xyz())]
CELLS = [
    f"{i + 1}, " + ", ".join(str(10 * (n + 1)) for n in nodes)
    for i, (nodes, _) in enumerate(slab().elements[-8:])
]
ABAQUS = "\n".join(
    [
        "*Heading\n*Part, name=Slab\n*Node",
        *NODES[:6],
        "** a comment inside a block",
        *NODES[6:9],
        "*NODE, NSET=far",
        *NODES[9:],
        "*Element, type=S4R",
        *CELLS[:2],
        "*element, type=S4R,\n elset=West",
        *CELLS[2:4],
        "*Element, type=S4R, elset=east",
        *CELLS[4:],
        "*Elset, elset=first, generate\n1, 2\n*Elset, elset=WEST\nfirst,",
        "*Nset, nset=wall, generate\n70, 90, 5",
        "*End Part\n*Assembly, name=A\n*Instance, name=Slab-1, part=Slab\n*End Instance",
        "*Node\n10, 7., 7., 7.\n*Nset, nset=reference\n10,",
        '*Nset, nset="lower edge", instance=Slab-1\n10, 40, 70,\n100, 130',
        '*Elset, elset="lower edge", instance=Slab-1\n1, 3, 5, 7',
        "*Nset, nset=column\nSlab-1.80",
        "*Elset, elset=_left_E4, internal, instance=Slab-1\n1, 2",
        "*Surface, type=ELEMENT, name=left\n_left_E4, E4\n*End Assembly\n",
    ]
)
ABAQUS_NAMES = {"bottom": "lower edge", "west": "West"} | {
    name: name for name in ("left", "wall", "east", "column")
}


@pytest.mark.parametrize("kind", ["S4R", "s4", "cps4r", "CPE4H", "M3D4", "DC2D4", "CAX4"])
def test_abaqus_sets_and_surfaces(tmp_path, kind):
    text = ABAQUS.replace("S4R", kind).replace("\n", "\r\n").encode("utf-8-sig")
    with warnings.catch_warnings(action="error"):
        data = read(tmp_path, text, "slab.INP")
    assert_slab(data, names=ABAQUS_NAMES)
    assert len(group(data, "lower edge (cells)")) == 4
    assert data.physical_groups["far"].dim == 0
    assert measure(group(data, "far")) == 6


def test_abaqus_includes_and_placement(tmp_path):
    (tmp_path / "some nodes.inp").write_text("\n".join(NODES[:6]))
    text = ABAQUS.replace("\n".join(NODES[:6]), '*Include, input="some nodes.inp"')
    text = text.replace("*End Instance", "1., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n*End Instance")
    corners = gathered(read(tmp_path, text, "slab.inp").mesh, 2)
    np.testing.assert_allclose(
        [corners.min((0, 1)), corners.max((0, 1))], [(-2, 1), (0, 5)], 0, 1e-14
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("type=S4R", "type=C3D8R", "'C3D8R' makes it a 3D mesh"),
        ("type=S4R", "type=U1", "'U1' is not known"),
        ("*End Part", "", "truncated.*PART is not closed"),
        ("*End Part", "*End Part\n*Part, name=B\n*End Part", r"2 \*PART blocks"),
        ("1, 3, 5, 7", "1, 3, 5, 77", "'lower edge' lists element 77"),
        ("first,\n", "frist,\n", "unknown element set 'frist'"),
        (NODES[3] + "\n", "", "node 40, which is not defined"),
        (NODES[3], f"{NODES[3]}\n40, 9, 9", "node 40 twice"),
        ("*End Part", "*Ngen\n10, 30\n*End Part", "NGEN is not supported"),
        ("*Heading", "*Include, input=slab.inp", "includes itself"),
    ],
)
def test_faults_in_abaqus_files(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, ABAQUS.replace(old, new), "slab.inp")


def test_an_abaqus_file_cut_among_its_elements(tmp_path):
    text = "\n".join(["*NODE", *NODES, "*ELEMENT, TYPE=CPS4", *CELLS[:6]])
    with pytest.warns(UserWarning, match="3 of its nodes.*truncated"):
        read(tmp_path, text, "slab.inp")
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path, text[:-6], "slab.inp")


def test_an_abaqus_file_cut_within_a_set(tmp_path):
    text = "\n".join(["*NODE", *NODES, "*ELEMENT, TYPE=CPS4", *CELLS, "*NSET, NSET=left", "10, 20"])
    with pytest.warns(UserWarning, match="NSET.*truncated"):
        read(tmp_path, text, "slab.inp")
