"""Errors that reach every rank, so that no rank is left waiting for one that raised."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI


def on_any_rank(comm: MPI.Comm, condition: object) -> bool:
    """Whether the condition holds on at least one rank."""
    return bool(comm.allreduce(bool(condition), op=MPI.LOR))


def raise_everywhere(comm: MPI.Comm, error: Exception | None) -> None:
    """Raise the error of the lowest rank that has one on all ranks."""
    source = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if source == comm.size:
        return
    if comm.rank == source:
        assert error is not None
        comm.bcast(_portable(error), root=source)
        raise error
    raise comm.bcast(None, root=source)


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """Share an exception from the block, which must not communicate, with all ranks."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    raise_everywhere(comm, error)


def _portable(error: Exception) -> Exception:
    """The error itself if it survives pickling, else its text."""
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
