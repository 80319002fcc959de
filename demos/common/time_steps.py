"""Time steps by BDF2, sized by the gap between each new state and its linear extrapolation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

import bsquad_basix as bsq


def integral(form: fem.Form) -> float:
    """A functional, summed over all ranks."""
    return form.mesh.comm.allreduce(fem.assemble_scalar(form))


class BDF2:
    """The states of an unknown that is a function of each space, times that space's factor.

    Attributes:
        value: The unknown at the end of the step, in terms of the functions `new`.
        rate: Its derivative in time.
        tests: A test function for each space.
        problem: The equations for `new`, which a subclass sets.
        states: The functions that a restart needs, by name.
        clock: The numbers that it needs.
    """

    problem: bsq.NonlinearProblem

    def __init__(self, spaces: Sequence[fem.FunctionSpace], factors: Sequence[Any]) -> None:
        mesh = spaces[0].mesh
        self.new, self.now, self.old = ([bsq.Function(W) for W in spaces] for _ in range(3))
        self.states = {f"now_{i}": part for i, part in enumerate(self.now)}
        self.states |= {f"old_{i}": part for i, part in enumerate(self.old)}
        self.clock = {"time": 0.0, "step": 0, "dt": 0.01, "last_dt": np.inf}
        self.dt = fem.Constant(mesh, 1.0)
        self.ratio = w = fem.Constant(mesh, 0.0)

        new, now, old = (sum(map(ufl.inner, s, factors)) for s in (self.new, self.now, self.old))
        self.value, self.tests = new, list(map(ufl.inner, map(ufl.TestFunction, spaces), factors))
        self.rate = ((1 + 2 * w) * (new - now) - w**2 * (now - old)) / ((1 + w) * self.dt)
        dx = ufl.dx(mesh, degree=17)
        self._gap = bsq.form((new - now - w * (now - old)) ** 2 * dx)
        self._area = integral(bsq.form(1 * dx))

    def begin(self, initial: Any) -> None:
        """Put the initial value into the first space."""
        self.now[0].interpolate(initial)
        self.new[0].x.array[:] = self.now[0].x.array

    def restore(self, saved: Any) -> None:
        """Go on from what `bsq.load` gives of the `states` and the `clock`."""
        self.clock.update(saved.numbers)
        for name, part in self.states.items():
            part.x.array[:] = saved.functions[name].x.array
        for new, now in zip(self.new, self.now, strict=True):
            new.x.array[:] = now.x.array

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
                gap = np.sqrt(integral(self._gap) / self._area) / tolerance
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
