"""The versions that a result records and a bug report needs."""

import functools
import platform
import re
from importlib import metadata, util

import lvfem
from lvfem.errors import InputError
from lvfem.runtime.launcher import hide_foreign_launcher

_PACKAGES = (
    "fenics-dolfinx",
    "fenics-ufl",
    "fenics-basix",
    "fenics-ffcx",
    "petsc4py",
    "mpi4py",
    "numpy",
    "h5py",
    "pyvista",
)
_OLDEST_DOLFINX = (0, 11)
_ABSENT = "not installed"


def require_fenicsx() -> None:
    """Says how to install DOLFINx, PETSc and MPI if one is missing. Call it before MPI starts."""
    missing = [name for name in ("dolfinx", "petsc4py", "mpi4py") if util.find_spec(name) is None]
    if missing:
        raise InputError(
            "simulations need DOLFINx, PETSc and MPI, "
            f"and this Python has no {', '.join(missing)}. pip cannot install DOLFINx. "
            "Make an environment that has it, and install lvfem there:\n"
            "  conda create -n lvfem -c conda-forge "
            "fenics-dolfinx=0.11 mpich petsc4py 'mesalib<25.1' python-gmsh pip\n"
            "In a clone of lvfem, ./run COMMAND does all of that."
        )
    hide_foreign_launcher()


def check_dolfinx(version: str, scalar_type: type) -> None:
    """Refuses a DOLFINx that lvfem does not work with."""
    advice = "Install fenics-dolfinx=0.11 with 'petsc=*=real*' from conda-forge, or use ./run."
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_DOLFINX:
        raise InputError(f"DOLFINx {version} is too old: lvfem needs 0.11. {advice}")
    if scalar_type.__name__ != "float64":
        raise InputError(
            f"this DOLFINx works in {scalar_type.__name__} numbers, and lvfem needs real ones in "
            f"double precision. {advice}"
        )


def mpi_library() -> str:
    """The name and version of the MPI that mpi4py uses."""
    if util.find_spec("mpi4py") is None:
        return _ABSENT
    hide_foreign_launcher()
    from mpi4py import MPI

    first_line = MPI.Get_library_version().splitlines()[0]
    name = first_line.split(",")[0]
    return " ".join(name.split())


@functools.cache
def versions() -> dict[str, str]:
    """The versions of lvfem, Python, the main libraries and the system, by name."""
    found = {"lvfem": lvfem.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            version = metadata.version(package)
        except metadata.PackageNotFoundError:
            version = _ABSENT
        found[package.removeprefix("fenics-")] = version
    return found | {"mpi": mpi_library(), "system": platform.platform()}
