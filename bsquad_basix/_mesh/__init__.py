"""Meshes in: reading files, and refinement that keeps tags."""

from .grading import grade
from .reading import read_mesh
from .refinement import refine

__all__ = ["grade", "read_mesh", "refine"]
