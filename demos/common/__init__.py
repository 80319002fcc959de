"""What the demos share: the command line, meshes, and the convergence studies of the paper."""
