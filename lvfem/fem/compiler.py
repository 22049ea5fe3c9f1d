"""Compiling UFL forms into lvfem's cache."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ufl

from lvfem.runtime.cache import FFCX_TIMEOUT, compile_once
from lvfem.runtime.parallel import Comm


def compile_form(form: ufl.Form, comm: Comm) -> dolfinx.fem.Form:
    """The compiled form. Collective."""

    def options(cache: Path) -> dict[str, Any]:
        return {"timeout": FFCX_TIMEOUT, "cache_dir": cache / "forms"}

    def prepare(cache: Path) -> None:
        scalars = {"scalar_type": dolfinx.default_scalar_type}
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, options(cache))

    def load(cache: Path) -> Any:
        return dolfinx.fem.form(form, jit_comm=MPI.COMM_SELF, jit_options=options(cache))

    return compile_once(comm, prepare, load)
