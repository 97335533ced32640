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
  - fenics-dolfinx=0.11
  - mpich
  - mpi4py>=4
  - petsc=*=real*
  - petsc4py
  - cffi>=1.16
  - cloudpickle>=3
  - contourpy>=1.2
  - imagecodecs>=2024.6
  - loky>=3.4
  - matplotlib-base>=3.8
  - numpy>=2.2
  - openpyxl>=3.1
  - pillow>=10.1
  - pip
  - psutil>=5.9
  - pyvista>=0.47
  - roifile>=2024.5
  - scipy>=1.13
  - shapely>=2.1
  - tifffile>=2024.8
  - tomli-w>=1
  - tqdm>=4.66
  - pip:
      - pythoncdt>=2
