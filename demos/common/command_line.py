"""What the demos take from the command line, and how they answer under mpirun."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure
from tqdm import tqdm

IS_ROOT = MPI.COMM_WORLD.rank == 0


def options(description: str | None, *, quick: bool = False, output: Path = Path("output")) -> dict:
    """The keyword arguments of a demo's `main`. With `quick`, it offers --quick too."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--output", type=Path, default=output, help="the folder for results")
    if quick:
        parser.add_argument("--quick", action="store_true", help="leave out the finest levels")
    arguments = parser.parse_args()
    try:
        with shared_errors():
            arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output must be a folder that can be made: {error}")
    return vars(arguments)


@contextmanager
def shared_errors() -> Iterator[None]:
    """Raise one rank's error on all, since the others would wait for it. Use it round files."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    for first in filter(None, MPI.COMM_WORLD.allgather(error)):
        raise error or first


def say(text: str = "") -> None:
    """Print once, above any progress bar."""
    if IS_ROOT:
        with tqdm.external_write_mode():
            print(text, flush=True)


def save(figure: Figure, path: Path) -> None:
    """Write the figure of rank 0, which is where `bsq.plot` draws."""
    with shared_errors():
        if IS_ROOT:
            figure.savefig(path, dpi=110)
    say(f"Saved {path}")
