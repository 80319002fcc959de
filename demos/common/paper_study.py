"""Convergence studies of Δ²u = g with u and ∂u/∂n given, all from an exact solution u."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from tqdm import tqdm

import bsquad_basix as bsq

from .command_line import IS_ROOT, say, shared_errors

NORMS = ("L∞", "rel. L²", "rel. H¹", "rel. H²")
#: An exact solution, as a UFL expression of x and y.
Solution = Callable[[Any, Any], Any]


def wave(x: Any, y: Any) -> Any:
    """The exact solution of the paper's first two examples."""
    return -4 * ufl.cos(x / 2) * ufl.sin(y / 2)


@dataclass
class Series:
    """The errors of one kind of space, a row for each level and a column for each of NORMS."""

    label: str
    degree: int
    levels: list[int]
    dofs: np.ndarray
    errors: np.ndarray

    @property
    def rates(self) -> np.ndarray:
        """The orders in h between the last two levels."""
        return np.log2(self.errors[-2] / self.errors[-1])


def solve(V: fem.FunctionSpace, exact: Any) -> bsq.Function:
    def laplacian(w: Any) -> Any:
        return ufl.div(ufl.grad(w))

    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    slope = ufl.dot(ufl.grad(exact), ufl.FacetNormal(V.mesh))
    # The domains are true polygons, however slight a corner is.
    boundary = bsq.clamped(V, value=exact, slope=slope, curved=False)
    a, L = laplacian(u) * laplacian(v) * ufl.dx, laplacian(laplacian(exact)) * v * ufl.dx
    return bsq.LinearProblem(a, L, bcs=[boundary]).solve()


def sobolev_norms(w: Any, mesh: Mesh, dx: ufl.Measure = ufl.dx) -> np.ndarray:
    """The full L², H¹ and H² norms."""
    parts = [w, ufl.grad(w), ufl.grad(ufl.grad(w))]
    squares = np.array([fem.assemble_scalar(bsq.form(ufl.inner(d, d) * dx)) for d in parts])
    return np.sqrt(np.cumsum(mesh.comm.allreduce(squares)))


def maximum_norm(w: Any, mesh: Mesh, splits: int) -> float:
    """The largest |w| on a lattice of at least 16 steps a cell and 8 a piece."""
    cell, largest = mesh.basix_cell(), 0.0
    lattice = basix.create_lattice(cell, max(16, 8 * splits), basix.LatticeType.equispaced, True)
    # In batches, since an element's tables grow as the square of its number of points.
    for points in np.array_split(lattice, 1 + len(lattice) // 1000):
        samples = basix.ufl.quadrature_element(cell, points=points, weights=np.ones(len(points)))
        values = bsq.interpolate(w, fem.functionspace(mesh, samples)).x.array
        largest = np.abs(values).max(initial=largest)
    return float(np.max(mesh.comm.allgather(largest)))


def study(
    label: str,
    solution: Solution,
    degree: int,
    levels: Sequence[int],
    mesh_at: Callable[[int], Mesh],
    splits_at: Callable[[int], int] | None = None,
) -> Series:
    """Solve on each level, and print each row of the table as soon as it is known."""
    say(f"\n{label}\nlevel     DOFs" + "".join(f"{name:>11}  rate" for name in NORMS))
    dofs, errors, first = [], [], mesh_at(levels[0])
    # UFL cannot know the degree that a whole wave on one coarse cell needs.
    size = sobolev_norms(solution(*ufl.SpatialCoordinate(first)), first, ufl.dx(degree=30))
    for level in tqdm(levels, desc=label, unit="level", leave=False, disable=not IS_ROOT):
        mesh, splits = mesh_at(level), splits_at(level) if splits_at else None
        V = bsq.functionspace(mesh, degree, splits=splits)
        exact = solution(*ufl.SpatialCoordinate(mesh))
        uh = solve(V, exact)
        relative = sobolev_norms(uh - exact, mesh) / size
        errors.append([maximum_norm(uh - exact, mesh, splits or max(1, 6 - degree)), *relative])
        dofs.append(V.dofmap.index_map.size_global)
        say(f"{level:5} {dofs[-1]:8}" + _with_rates(np.array(errors)))
    return Series(label, degree, list(levels), np.array(dofs), np.array(errors))


def refinements(coarse: Mesh) -> Callable[[int], Mesh]:
    """Level L splits each cell into four, L times."""
    return lambda level: bsq.refine(coarse, level) if level else coarse


def error_ratios(series: Series, other: Series) -> np.ndarray:
    """The errors of `series` over those of `other`, at the most DOFs that both reach.

    Between levels, errors are interpolated linearly on the log-log plot.
    """
    common = np.log(min(series.dofs[-1], other.dofs[-1]))
    ours, theirs = (
        np.array([np.interp(common, np.log(s.dofs), column) for column in np.log(s.errors).T])
        for s in (series, other)
    )
    return np.exp(ours - theirs)


def say_ratios(series: Series, other: Series) -> None:
    ratios = zip(NORMS, error_ratios(series, other), strict=True)
    say(f"\nAt equal DOFs, the error of '{series.label}' over that of '{other.label}':")
    say(", ".join(f"{name} {ratio:.3g}" for name, ratio in ratios))


def write_table(all_series: Sequence[Series], path: Path) -> None:
    """Keep the unrounded figures as CSV."""
    rows = [["series", "degree", "level", "dofs", "Linf", "L2", "H1", "H2"]]
    for s in all_series:
        for level, dofs, errors in zip(s.levels, s.dofs, s.errors, strict=True):
            rows.append([s.label, s.degree, level, dofs, *errors])
    with shared_errors():
        if IS_ROOT:
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)


def _with_rates(errors: np.ndarray) -> str:
    rates = [f"{r:.2f}" for r in np.log2(errors[-2] / errors[-1])] if len(errors) > 1 else [""] * 4
    return "".join(f"{error:11.2e}{rate:>6}" for error, rate in zip(errors[-1], rates, strict=True))
