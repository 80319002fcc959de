"""From UFL to scalar graphs, and from those to C kernels or NumPy values."""
