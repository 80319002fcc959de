"""Spinodal decomposition: PFHub's benchmark 1, on the square (b) and on the T (c).

The concentration c lowers the energy ∫ f(c) + κ/2 |∇c|², with f = 5 (c - 0.3)² (0.7 - c)², by

    ∂c/∂t = M Δ(f'(c) - κ Δc),    with ∂c/∂n = 0 and ∂Δc/∂n = 0 on the boundary.

C¹ elements need no unknown for the chemical potential. For all v with ∂v/∂n = 0,

    ∫ ∂c/∂t v + M f''(c) ∇c·∇v + M κ Δc Δv = 0.

`guided` imposes the first condition, and this form with Laplacians makes the second natural.
The choice v = 1 conserves the mass.

At a re-entrant corner c behaves as r^(2/3) cos(2θ/3), which is not in H². C¹ elements alone
would converge to something else, so each such corner adds that function, with one unknown factor.
The next term, in r^(4/3), is in H², and grading the mesh resolves it.

Time steps are BDF2, sized by the gap between each new state and its linear extrapolation.

    python demos/demo_cahn_hilliard.py --domain T --end 100
    mpirun -n 2 python demos/demo_cahn_hilliard.py --domain T --end 1000 --restart
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from common.command_line import IS_ROOT, save, say, shared_errors
from dolfinx import fem
from dolfinx.mesh import Mesh
from matplotlib.figure import Figure
from tqdm import tqdm

import bsquad_basix as bsq

KAPPA, MOBILITY = 2.0, 5.0
LIMB = 20.0
#: Each domain as squares of the limbs' width, and its re-entrant corners, with the direction
#: along x in which the wall leaves each.
SQUARES = {
    "square": [(i, j) for i in range(10) for j in range(10)],
    "T": [(2, j) for j in range(5)] + [(i, 5) for i in range(5)],
}
CORNERS = {"square": [], "T": [(40, 100, -1), (60, 100, 1)]}
#: The times at which states are written.
STOPS = [digit * 10.0**power for power in range(9) for digit in (1, 2, 5)]


def make_mesh(domain: str, levels: int) -> Mesh:
    """The domain's squares, each halved `levels` times, and graded at re-entrant corners."""
    corners = np.array(SQUARES[domain])[:, None] + np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    points, cells = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    mesh = bsq.refine(bsq.make_mesh(LIMB * points, cells.reshape(-1, 4)), levels)
    sharp = [corner[:2] for corner in CORNERS[domain]]
    return bsq.grade(mesh, sharp, 10) if sharp else mesh


def initial_concentration(mesh: Mesh) -> Any:
    """The benchmark's c₀. It has a slope at the walls, which the first step removes."""
    (x, y), cos = ufl.SpatialCoordinate(mesh), ufl.cos
    waves = cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y)) ** 2
    return 0.5 + 0.01 * (waves + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))


def singular_function(mesh: Mesh, x0: float, y0: float, side: int) -> Any:
    """r^(2/3) cos(2θ/3) about a corner, fading out before it meets another wall."""
    x, y = ufl.SpatialCoordinate(mesh)
    along, up = side * (x - x0) / LIMB, (y - y0) / LIMB
    # The angle from the wall, with its branch cut outside the domain.
    theta = 3 * np.pi / 4 + ufl.atan2(-along - up, up - along)
    r2 = along**2 + up**2
    return r2 ** (1 / 3) * ufl.cos(2 * theta / 3) * ufl.max_value(1 - r2, 0) ** 6


class Simulation:
    """The states that BDF2 needs, each a C¹ function and any corners' factors, and its step."""

    def __init__(self, V: fem.FunctionSpace, corners: list[tuple[int, int, int]]) -> None:
        mesh = V.mesh
        singular = [singular_function(mesh, *corner) for corner in corners]
        spaces = [V]
        if corners:
            factors = basix.ufl.real_element("quadrilateral", (len(corners),))
            spaces.append(fem.functionspace(mesh, factors))
        self.new, self.now, self.old = ([bsq.Function(W) for W in spaces] for _ in range(3))
        self.clock = {"time": 0.0, "step": 0, "dt": 0.01, "last_dt": np.inf}
        self.dt, self.ratio = fem.Constant(mesh, 1.0), fem.Constant(mesh, 0.0)

        def whole(parts: Any) -> Any:
            return parts[0] + sum(parts[1][i] * s for i, s in enumerate(singular))

        c, now, old, w = whole(self.new), whole(self.now), whole(self.old), self.ratio
        rate = ((1 + 2 * w) * (c - now) - w**2 * (now - old)) / ((1 + w) * self.dt)
        variable = ufl.variable(c)
        f = 5 * (variable - 0.3) ** 2 * (0.7 - variable) ** 2
        flux = MOBILITY * ufl.diff(ufl.diff(f, variable), variable) * ufl.grad(c)
        # One rule for all integrals, so that the mass measured is the mass conserved.
        dx = ufl.dx(mesh, degree=17)

        def residual(v: Any) -> ufl.Form:
            fourth = MOBILITY * KAPPA * ufl.div(ufl.grad(c)) * ufl.div(ufl.grad(v))
            return (rate * v + ufl.dot(flux, ufl.grad(v)) + fourth) * dx

        tests = [ufl.TestFunction(V)]
        tests += [ufl.dot(ufl.TestFunction(W), ufl.as_vector(singular)) for W in spaces[1:]]
        self.problem = bsq.NonlinearProblem(
            [residual(v) for v in tests],
            self.new,
            [bsq.guided(V)],
            petsc_options={"snes_max_it": 8},
        )
        self.c = c
        self.states = {f"now_{i}": part for i, part in enumerate(self.now)}
        self.states |= {f"old_{i}": part for i, part in enumerate(self.old)}
        self.mass = bsq.form(c * dx)
        self.energy = bsq.form((f + KAPPA / 2 * ufl.grad(c) ** 2) * dx)
        self.gap = bsq.form((c - now - w * (now - old)) ** 2 * dx)
        self.area = integral(bsq.form(1 * dx))

    def advance(self, end: float, tolerance: float) -> None:
        """Take one step, trying shorter ones until Newton converges and the gap is small."""
        clock = self.clock
        while True:
            left = end - clock["time"]
            self.dt.value = dt = left / np.ceil(left / clock["dt"])
            self.ratio.value = ratio = dt / clock["last_dt"]
            for new, now, old in zip(self.new, self.now, self.old, strict=True):
                new.x.array[:] = now.x.array + ratio * (now.x.array - old.x.array)
            try:
                self.problem.solve()
                gap = np.sqrt(integral(self.gap) / self.area) / tolerance
            except bsq.SolverError:
                gap = np.inf
            clock["dt"] = dt * np.clip(0.85 / np.sqrt(gap), 0.25, 2)
            if gap <= 1:
                break
            if dt < 1e-9:
                raise bsq.SolverError(f"No step from t = {clock['time']:g} works: refine the mesh.")
        time = end if dt == left else clock["time"] + dt
        clock.update(time=time, step=clock["step"] + 1, last_dt=dt)
        for new, now, old in zip(self.new, self.now, self.old, strict=True):
            old.x.array[:], now.x.array[:] = now.x.array, new.x.array


def integral(form: fem.Form) -> float:
    """A functional, summed over all ranks."""
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(form))


def start(domain: str, levels: int) -> Simulation:
    """The benchmark at time zero."""
    mesh = make_mesh(domain, levels)
    run = Simulation(bsq.functionspace(mesh), CORNERS[domain])
    for state in run.new, run.now:
        state[0].interpolate(initial_concentration(mesh))
    return run


def resume(domain: str, checkpoint: Path) -> Simulation:
    """The benchmark as it was saved, on however many ranks."""
    saved = bsq.load(checkpoint)
    run = Simulation(saved.functions["now_0"].function_space, CORNERS[domain])
    run.clock.update(saved.numbers)
    for name, part in run.states.items():
        part.x.array[:] = saved.functions[name].x.array
    for new, now in zip(run.new, run.now, strict=True):
        new.x.array[:] = now.x.array
    return run


def main(run: Simulation, stem: Path, end: float, tolerance: float) -> None:
    """Run on to the time `end`, with results in files named `stem` plus a suffix."""
    clock, table = run.clock, stem.with_suffix(".csv")
    if end <= clock["time"]:
        raise ValueError(f"The run is at t = {clock['time']:g} already. Give a later --end.")
    if clock["step"]:  # rows after the checkpoint will be computed again
        with shared_errors():
            history = np.loadtxt(table, delimiter=",", ndmin=2)[: int(clock["step"]) + 1].tolist()
    else:
        history = [[0.0, integral(run.energy), integral(run.mass)]]
        bsq.write(stem.with_suffix(".pvd"), {"c": run.c}, 0.0)

    layout = "t = {n:.4g} of {total:g} |{bar}| {elapsed}{postfix}"
    with tqdm(total=end, initial=clock["time"], bar_format=layout, disable=not IS_ROOT) as bar:
        while clock["time"] < end:
            stop = min(t for t in [*STOPS, end] if t > clock["time"])
            run.advance(stop, tolerance)
            history.append([clock["time"], integral(run.energy), integral(run.mass)])
            if clock["time"] == stop:
                bsq.write(stem.with_suffix(".pvd"), {"c": run.c}, stop)
            if clock["time"] == stop or clock["step"] % 10 == 0:
                with shared_errors():
                    if IS_ROOT:  # through a draft, so that an interruption leaves a whole table
                        draft = stem.with_suffix(".partial")
                        np.savetxt(draft, history, delimiter=",", header="time,free_energy,mass")
                        draft.replace(table)
                bsq.save(stem.with_suffix(".h5"), run.states, numbers=clock)
            bar.n = clock["time"]
            bar.set_postfix(dt=clock["last_dt"], energy=history[-1][1])

    times, energies, masses = np.transpose(history)
    say(f"Free energy: {energies[0]:.7f} at first, {energies[-1]:.7f} after {clock['step']} steps")
    say(f"Largest relative change of mass: {np.abs(masses / masses[0] - 1).max():.1e}")
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bsq.plot(run.c, ax=left, title=f"c at t = {clock['time']:g}", cmap="RdBu_r", limits=(0.3, 0.7))
    right.semilogx(times[1:], energies[1:], ".-")
    right.set(xlabel="time", title="Free energy")
    save(figure, stem.with_suffix(".png"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--domain", choices=list(SQUARES), default="square")
    parser.add_argument("--end", type=float, default=50, help="the time to stop at")
    parser.add_argument("--levels", type=int, default=2, help="cells are 20 / 2^levels wide")
    parser.add_argument("--tolerance", type=float, default=1e-3, help="for the gap's RMS")
    parser.add_argument("--restart", action="store_true", help="go on from the last checkpoint")
    parser.add_argument("--output", type=Path, default="output", help="the folder for results")
    given = parser.parse_args()
    if not (0 < given.end < np.inf and given.tolerance > 0):
        parser.error("--end and --tolerance must be positive and finite.")
    stem = given.output / f"cahn_hilliard_{given.domain}"
    try:
        if given.restart:
            simulation = resume(given.domain, stem.with_suffix(".h5"))
        else:
            simulation = start(given.domain, given.levels)
        main(simulation, stem, given.end, given.tolerance)
    except (OSError, ValueError, bsq.SolverError) as error:
        sys.exit(f"Error: {error}" if IS_ROOT else 1)
