"""The clamped L's first eigenvalue to 1e-7: `converge` with no hint, and NGSolve set by hand."""

import time
from collections.abc import Callable
from typing import Any

import ngsolve as ng
import numpy as np
import ufl
from netgen.geom2d import SplineGeometry
from ngsolve_solver import hybridised
from scipy.sparse.linalg import LinearOperator, eigsh

import bsquad_basix as bsq

EXACT, TOLERANCE, ROUNDS = 418.97529285, 1e-7, 5
OUTLINE = [(0, 0), (0, 1), (-1, 1), (-1, -1), (1, -1), (1, 0)]


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def ours() -> tuple[float, float, float]:
    """The seconds of the whole run and of its last solve, and the error."""
    points = np.indices((5, 5)).reshape(2, -1).T / 2 - 1
    first = [5 * i + j for i in range(4) for j in range(4) if min(i, j) < 2]
    mesh, seconds = bsq.make_mesh(points, np.add.outer(first, [0, 5, 6, 1])), []

    def eigenvalue(mesh: Any, degree: int) -> tuple[Any, float]:
        V = bsq.functionspace(mesh, degree)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        a = ufl.inner(ufl.grad(ufl.grad(u)), ufl.grad(ufl.grad(v))) * ufl.dx
        (value,), (mode,) = bsq.EigenProblem(a, u * v * ufl.dx, [bsq.clamped(V)]).solve()
        return mode, value

    def solve(mesh: Any, degree: int) -> tuple[Any, float]:
        own, result = timed(eigenvalue, mesh, degree)
        seconds.append(own)
        return result

    whole, result = timed(lambda: bsq.converge(solve, mesh, TOLERANCE, progress=False))
    return whole, seconds[-1], abs(result.values / EXACT - 1)


def theirs(degree: int, levels: int, factor: float) -> float:
    """The error of HHJ on a mesh that is refined geometrically towards the corner."""
    geometry = SplineGeometry()
    points = [geometry.AppendPoint(*point, hpref=int(i == 0)) for i, point in enumerate(OUTLINE)]
    for start, end in zip(points, [*points[1:], points[0]], strict=True):
        geometry.Append(["line", start, end], bc="edge")
    grid = ng.Mesh(geometry.GenerateMesh(maxh=0.5))
    grid.RefineHP(levels, factor)
    space, a = hybridised(grid, degree)
    a.Assemble()
    inverse = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    own = space.components[1]
    mass = ng.BilinearForm(own.TrialFunction() * own.TestFunction() * ng.dx).Assemble().mat
    load, result = ng.GridFunction(space), ng.GridFunction(space)

    def weigh(vector: np.ndarray) -> np.ndarray:
        result.components[1].vec.FV().NumPy()[:] = vector
        load.vec[:] = 0
        load.components[1].vec.data = mass * result.components[1].vec
        return load.components[1].vec.FV().NumPy().copy()

    def solve(vector: np.ndarray) -> np.ndarray:
        load.vec[:] = 0
        load.components[1].vec.FV().NumPy()[:] = vector
        load.vec.data += a.harmonic_extension_trans * load.vec
        result.vec.data = inverse * load.vec
        result.vec.data += a.harmonic_extension * result.vec
        result.vec.data += a.inner_solve * load.vec
        return result.components[1].vec.FV().NumPy().copy()

    M, inverted = (LinearOperator((own.ndof,) * 2, f, dtype=float) for f in (weigh, solve))
    value = eigsh(M, 1, M, sigma=0, OPinv=inverted, tol=1e-9, ncv=10, return_eigenvectors=False)
    return abs(abs(value[0]) / EXACT - 1)


def main() -> None:
    settings = [
        (p, n, factor) for p in (6, 7, 8, 9) for n, factor in ((10, 0.25), (14, 0.35), (20, 0.5))
    ]
    trials = {setting: timed(theirs, *setting) for setting in settings}
    reached = [setting for setting, (_, error) in trials.items() if error <= TOLERANCE]
    best = min(reached or settings, key=lambda setting: trials[setting][not reached])
    runs = [(*ours(), timed(theirs, *best)[0]) for _ in range(ROUNDS)]
    whole, last, error, peer = np.min(runs, axis=0)
    print(f"converge: {whole:.2f} s, error {error:.1e}; {whole / last:.1f} times its last solve")
    print(
        f"NGSolve, one solve with (degree, levels, factor) = {best}: {peer:.2f} s, "
        f"error {trials[best][1]:.1e}; converge takes {whole / peer:.1f} times that"
    )


if __name__ == "__main__":
    main()
