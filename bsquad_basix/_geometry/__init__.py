"""Geometry: cell maps, curves, the test of validity, and matching points to vertices."""
