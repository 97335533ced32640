# freefront on upstream's DOLFINx, for macOS, ARM and clusters. UNTESTED: see docs/install.md.
#   conda env create -f environment.yml
#   conda activate freefront
#   pip install --no-deps .
name: freefront
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - c-compiler
  - contourpy>=1.2
  - fenics-dolfinx=0.11
  - mpich
  - mpi4py>=4
  - petsc=*=real*
  - petsc4py
  - cloudpickle>=3
  - loky>=3.4
  - matplotlib-base>=3.8
  - numpy>=2.2
  - openpyxl>=3.1
  - pillow
  - pip
  - pyvista>=0.47
  - scipy>=1.13
  - shapely>=2.1
  - tomli-w
  - tqdm
  - pip:
      - pythoncdt>=2
