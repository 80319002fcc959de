"""The floor slab, vibration and buckling demos, against values that owe nothing to this package."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import skfem
from launch import run_python
from scipy.linalg import eigh
from skfem.helpers import dd, ddot, trace

DEMOS = Path(__file__).resolve().parents[1] / "demos"


@pytest.fixture(params=[1, 2], ids=["serial", "mpi"])
def run_demo(request, tmp_path):
    def run(name):
        folder = tmp_path / "new"
        text = run_python(request.param, DEMOS / f"demo_{name}.py", "--output", folder)
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return text

    return run


def numbers_after(pattern, text):
    return np.array(re.findall(pattern + r"\s*(-?[\d.]+(?:e[-+]\d+)?)", text), dtype=float)


@cache
def slab_by_bicubics(per_metre=4):
    """The deflection at (7.5, 8) in mm and the columns' forces, by Bogner-Fox-Schmit elements."""
    axes = np.linspace(0, 12, 12 * per_metre + 1), np.linspace(0, 8, 8 * per_metre + 1)
    whole = skfem.MeshQuad.init_tensor(*axes)
    opening = whole.elements_satisfying(lambda x: (abs(x[0] - 2) < 1) & (abs(x[1] - 5.5) < 1.5))
    mesh = whole.remove_elements(opening)
    basis = skfem.Basis(mesh, skfem.ElementQuadBFS(), intorder=6)
    D = 30e6 * 0.22**3 / (12 * (1 - 0.2**2))

    @skfem.BilinearForm
    def bending(u, v, _):
        return D * (0.8 * ddot(dd(u), dd(v)) + 0.2 * trace(dd(u)) * trace(dd(v)))

    A, b = bending.assemble(basis), skfem.LinearForm(lambda v, _: 10 * v).assemble(basis)
    (x, y), dofs = mesh.p, basis.nodal_dofs  # the rows are u, u_x, u_y and u_xy
    columns, probe = dofs[0, (x == 10) & ((y == 4) | (y == 7))], dofs[0, (x == 7.5) & (y == 8)]
    held = [dofs[:, x == 0], dofs[[0, 1]][:, y == 0], dofs[[0, 2]][:, x == 5], columns]
    w = skfem.solve(*skfem.condense(A, b, D=np.unique(np.concatenate(held, axis=None))))
    return np.concatenate([1000 * w[probe], (b - A @ w)[columns]])


def shear_buckling_by_sines(terms=40):
    """The factor k of the supported square, by Ritz's method with sin(mπx) sin(nπy)."""
    m = np.arange(1, terms + 1)
    i, j = m[:, None], m
    coupling = np.divide(
        2 * i * j, i**2 - j**2, out=np.zeros((terms, terms)), where=(i + j) % 2 > 0
    )
    stiffness = np.pi**4 / 4 * (i**2 + j**2).ravel() ** 2
    geometric = 2 * np.kron(coupling, coupling) / np.sqrt(np.outer(stiffness, stiffness))
    return 1 / (np.pi**2 * eigh(geometric, eigvals_only=True)[-1])


def test_floor_slab(run_demo):
    text = run_demo("floor_slab")
    reactions = numbers_after("Reaction of .*:", text)
    assert len(reactions) == 5
    assert reactions.sum() == pytest.approx(10 * (12 * 8 - 2 * 3), abs=3e-4)  # four decimals each
    assert numbers_after("Imbalance .*:", text).item() < 1e-10
    measured = [*numbers_after("Deflection .*:", text), *reactions[3:]]
    # The opening's corners leave the bicubics' deflection about 4e-4 too high.
    assert measured == pytest.approx(slab_by_bicubics(), rel=1e-3)


def test_vibration(run_demo):
    text = run_demo("vibration")
    expected = np.array([0, 0, 0, 13.468197, 19.596137, 24.270201, 34.800891, 34.800891])
    assert numbers_after("parameter", text)[:8] == pytest.approx(expected, rel=1e-6)
    speed = np.sqrt(210e9 / (12 * 7850 * (1 - 0.3**2)))
    hertz = expected * speed * 0.001 / (2 * np.pi * 0.24**2)
    assert numbers_after(r"Mode +\d+:", text)[:8] == pytest.approx(hertz, abs=1e-3)


def test_buckling(run_demo):
    expected = [4, shear_buckling_by_sines(), 52.344691168 / np.pi**2]
    assert numbers_after("k =", run_demo("buckling")) == pytest.approx(expected, rel=1e-6)


def test_perforated_plate(run_demo):
    text = run_demo("perforated_plate")
    assert numbers_after("All reactions:", text) == pytest.approx(numbers_after("Load:", text))
    bolts = numbers_after("Reaction of the bolts:", text)
    assert numbers_after("Shear round the bolts:", text) == pytest.approx(bolts, rel=2e-3)
