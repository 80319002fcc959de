# Build from the checkout: docker build -f docker/Dockerfile -t bsquad_basix .
FROM dolfinx/dolfinx:v0.11.0

WORKDIR /opt/bsquad_basix
COPY . .

# Without the wheels extra: the image has its own DOLFINx, PETSc and MPI.
# The package is the local folder, which has no version to pin.
# hadolint ignore=DL3013
RUN python3 -m pip install --no-cache-dir ".[demos]"

# One thread a rank, so that ranks do not compete for cores under mpirun.
ENV OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1

CMD ["python3", "demos/demo_biharmonic.py"]
