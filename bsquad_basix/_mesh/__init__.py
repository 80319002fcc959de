"""Meshes in: reading files, and refinement that keeps tags."""

from .bending import bend
from .grading import grade
from .making import make_mesh
from .reading import read_mesh
from .refinement import refine

__all__ = ["bend", "grade", "make_mesh", "read_mesh", "refine"]
