"""Function spaces: the DOF map, and the space itself."""
