"""Seconds for space, assembly and solve down to a relative H² error of 1e-6, beside the peers."""

import gc
import importlib
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from matplotlib.figure import Figure
from problem import clock

TARGET, ROUNDS = 1e-6, 7
OURS, HHJ, PENALTY = "bsquad_basix", "NGSolve HHJ", "DOLFINx interior penalty"
#: Each method's module, function and degrees. It runs in a process of its own.
ON_SQUARE = {
    OURS: ("dolfinx_solvers", "brenner_sung", [5, 6, 7, 8]),
    HHJ: ("ngsolve_solver", "on_square", [5, 6, 7, 8]),
    PENALTY: ("dolfinx_solvers", "interior_penalty", [5, 6, 7, 8]),
    "scikit-fem Argyris": ("skfem_solver", "argyris", [5]),
}
WITH_HOLES = {
    f"{OURS}, holes": ("dolfinx_solvers", "brenner_sung_with_holes", [7, 8, 9, 10]),
    f"{HHJ}, holes": ("ngsolve_solver", "with_holes", [7, 8, 9, 10]),
}
METHODS = ON_SQUARE | WITH_HOLES
Curves = dict[tuple[str, int], dict[int, tuple[float, float]]]


def measure(method: str, degree: int, n: int, with_error: bool = True) -> tuple[float, float]:
    """Seconds on a new mesh, whose making is not timed, and the error."""
    module, function, _ = METHODS[method]
    solve = getattr(importlib.import_module(module), function)(n, degree)
    gc.collect()
    start = clock()
    error = solve()
    return clock() - start, error() if with_error else math.nan


def search(worker: ProcessPoolExecutor, method: str, degree: int) -> dict[int, tuple[float, float]]:
    """Runs by mesh size, up to the coarsest mesh that meets the target or until errors stall."""
    worker.submit(measure, method, degree, 6).result()  # compiles
    runs: dict[int, tuple[float, float]] = {}
    n = 4 if method in ON_SQUARE else 6
    while True:
        runs[n] = worker.submit(measure, method, degree, n).result()
        error, best = runs[n][1], min(runs, key=lambda n: runs[n][1])
        # Errors on unstructured meshes scatter, so one that rises is no stall yet.
        if error <= TARGET or (n > 1.3 * best + 4 and runs[best][1] < 1e-4):
            break
        # Assuming a rate above the true one never oversteps the coarsest mesh.
        n = max(n + 1, int(n * min(1.5, (error / TARGET) ** (1 / (degree + 2)))))
    return runs


def main(output: Path) -> None:
    plot(compare(ON_SQUARE), output / "time_to_accuracy.png")


def with_holes() -> None:
    compare(WITH_HOLES)


def compare(methods: dict[str, tuple[str, str, list[int]]]) -> Curves:
    """Print the table and the ratios, and return all runs."""
    workers = {name: ProcessPoolExecutor(1, get_context("spawn")) for name in methods}
    curves = {
        (method, degree): search(workers[method], method, degree)
        for method, (*_, degrees) in methods.items()
        for degree in degrees
    }
    reached = {case: max(runs) for case, runs in curves.items() if runs[max(runs)][1] <= TARGET}
    seconds = dict.fromkeys(reached, math.inf)
    for _ in range(ROUNDS):  # interleaved, so that a busy spell slows all alike
        for case, n in reached.items():
            taken, _ = workers[case[0]].submit(measure, *case, n, False).result()
            seconds[case] = min(seconds[case], taken)
    for worker in workers.values():
        worker.shutdown()

    print("| Method | Degree | 1/h | H² error | Seconds |\n|---|---|---|---|---|")
    for (method, degree), runs in curves.items():
        n = min(runs, key=lambda n: runs[n][1])
        taken = f"{seconds[method, degree]:.3f}" if (method, degree) in seconds else "never"
        print(f"| {method} | {degree} | {n} | {runs[n][1]:.1e} | {taken} |")
    own, *peers = methods
    for peer in (peer for peer in peers if any(method == peer for method, _ in seconds)):
        ours, theirs = (
            min(t for (m, _), t in seconds.items() if m == name) for name in (own, peer)
        )
        print(f"Our time over that of {peer}: {ours / theirs:.3f} at the best degrees")
        if (peer, 5) in seconds:
            print(f"The same at degree 5: {seconds[own, 5] / seconds[peer, 5]:.3f}")
    for case, n in reached.items():
        curves[case][n] = seconds[case], curves[case][n][1]
    return curves


def plot(curves: Curves, path: Path) -> None:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    for (method, degree), runs in curves.items():
        if degree in (5, 8):
            colour, style = f"C{list(METHODS).index(method)}", "o-" if degree == 5 else "s--"
            label = f"{method}, degree {degree}"
            shown = [run for n, run in runs.items() if n == max(runs) or n < 0.85 * max(runs)]
            axes.loglog(*zip(*shown, strict=True), style, color=colour, ms=3, label=label)
    axes.axhline(TARGET, color="grey", linewidth=0.7)
    axes.set(xlabel="seconds for space, assembly and solve", ylabel="relative H² error")
    axes.legend(fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"Saved {path}")
