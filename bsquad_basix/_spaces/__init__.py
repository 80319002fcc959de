"""Function spaces: the checks on a mesh, the DOF map, and the space itself."""
