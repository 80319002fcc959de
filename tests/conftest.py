import base64
import os
import warnings
from types import SimpleNamespace

# One thread a process: the tests already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from mpi4py import MPI

import meshio
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=10, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def _decode_to_padding(text):
    head, padding, _ = text.partition("=")
    return base64.b64decode(head + 2 * padding)


# meshio, which reads our VTU files back, counts on base64 stopping at the first array's padding.
# Recent Pythons, such as 3.13.15, decode past it.
meshio.vtu._vtu.base64 = SimpleNamespace(b64encode=base64.b64encode, b64decode=_decode_to_padding)


@pytest.fixture
def shared_tmp(tmp_path):
    """A temporary folder that is the same on all ranks."""
    yield MPI.COMM_WORLD.bcast(tmp_path)
    MPI.COMM_WORLD.barrier()


@pytest.fixture
def as_a_polygon():
    """For polygons that stand for curves on purpose. test_bend.py checks their warning."""
    warnings.filterwarnings("ignore", ".*look like a curve")
