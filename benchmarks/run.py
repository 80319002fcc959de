"""Run all benchmarks, and print the tables of docs/performance.md."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy loads

import time_to_accuracy

HERE = Path(__file__).parent
PARTS = ("accuracy", "assembly", "scaling", "first-solve")


def python(*arguments: str, launcher: tuple[str, ...] = (), **env: str) -> None:
    sys.stdout.flush()
    subprocess.run(
        [*launcher, sys.executable, *arguments], cwd=HERE, check=True, env=os.environ | env
    )


def assembly() -> None:
    python("assembly.py")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    python("assembly.py", launcher=(shutil.which("mpiexec", path=path) or "mpiexec", "-n", "2"))


def scaling() -> None:
    print("| Cells | DOFs | Seconds | µs a cell, rest | Factorisation | Peak GiB | L² error |")
    print("|---|---|---|---|---|---|---|")
    for n in (64, 128, 256):
        python("large_solve.py", str(n))
    python("-c", "import large_solve; large_solve.without_refinement(128)")


def first_solve() -> None:
    script = "from dolfinx_solvers import *; clamped_plate(square(47), 5).solve()"
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            start = time.perf_counter()
            python("-c", script, XDG_CACHE_HOME=cache)
            print(
                f"A whole script on 47² cells, cache {state}: {time.perf_counter() - start:.1f} s"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--output", type=Path, default=Path("output"))
    options = parser.parse_args()
    runs = (lambda: time_to_accuracy.main(options.output), assembly, scaling, first_solve)
    for name, run in zip(PARTS, runs, strict=True):
        if options.only in (None, name):
            print(f"\n## {name}\n", flush=True)
            run()


if __name__ == "__main__":
    main()
