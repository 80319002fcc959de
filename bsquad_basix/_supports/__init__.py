"""Supports and point loads, and the linear constraints on DOFs that supports imply."""
