"""Solve again on better meshes and degrees, until the numbers that matter are right."""
