"""C¹ finite elements for DOLFINx."""

from mpi4py import MPI  # noqa: F401
