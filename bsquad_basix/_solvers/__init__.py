"""Linear, nonlinear and eigenvalue problems on PETSc and SLEPc."""
