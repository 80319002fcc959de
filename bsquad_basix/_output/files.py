"""Write one file from all ranks, so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from .._collective import collectively


def agreed_path(comm: MPI.Comm, path: str | os.PathLike[str]) -> Path:
    """Rank 0's path, made absolute, since ranks may differ in their working folders."""
    with collectively(comm):
        own = Path(path).expanduser().absolute()
    return comm.bcast(own)


def write_rank_by_rank(comm: MPI.Comm, path: Path, write_share: Callable[[Path], None]) -> None:
    """Let each rank in order add its share to a draft, which then replaces `path`. Collective.

    Writing one by one needs no parallel build of any library, and is safe on network file systems,
    where simultaneous writers can undo each other's work.
    """
    target = Path(os.path.realpath(path))  # write through a link rather than over it
    draft = target.with_name(f".{comm.bcast(secrets.token_hex(8))}.partial")
    try:
        for rank in range(comm.size):
            with collectively(comm):
                if rank == comm.rank:
                    if rank == 0:
                        target.parent.mkdir(parents=True, exist_ok=True)
                        draft.touch()
                    write_share(draft)
                    with draft.open("r+b") as file:
                        os.fsync(file)
        with collectively(comm):
            if comm.rank == 0:
                if target.is_file():
                    shutil.copymode(target, draft)
                draft.replace(target)
    except OSError as error:
        raise type(error)(
            f"Cannot write {path}, so any earlier file is unchanged: {error.strerror or error}. "
            "Choose a file name in a writable folder that has room and that all ranks can see."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
