# The FEniCS project's own build of DOLFINx, in the versions that freefront is tested with.
# `make setup` installs this list, and so does `conda env create -f environment.yml`.
# freefront's other dependencies are in pyproject.toml, and pip installs them.
name: freefront
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python 3.12.*
  - pip
  - fenics-dolfinx 0.11.0.*
  - petsc 3.25.* real*
  - petsc4py 3.25.*
  - mumps-mpi 5.8.*
  - mpich 5.0.*
  - mpi4py 4.1.*
  - numpy 2.5.*
  - cffi 2.1.*
  - libblas * *openblas # with BLIS, a 2D factorisation takes four times as long
  - libopenblas 0.3.*
