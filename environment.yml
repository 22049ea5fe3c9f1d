name: lvfem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - fenics-ufl
  - mpich
  - mpi4py
  - petsc=*=real*
  - petsc4py
  - h5py=*=mpi_mpich*
  - numpy
  - scipy
  - numba
  - pydantic>=2
  - tomli-w
  - typer
  - rich
  - psutil
  - threadpoolctl
  - matplotlib-base
  - pillow
  - pyvista
  - mesalib<25.1 # later versions dropped OSMesa, which draws without a display
  - pip
  - hatchling
  - editables
  # Development tools. The container image leaves out everything below this line.
  - pytest
  - pytest-xdist
  - hypothesis
  - ruff
  - mypy
  - python-build
  - ipykernel
  - nbclient
  - pip:
      - import-linter
