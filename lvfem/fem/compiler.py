"""Compiling forms and kernels once, into a cache that neither a killed run nor a second one can jam."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ufl

from lvfem.runtime.cache import FFCX_TIMEOUT, compile_once
from lvfem.runtime.parallel import Comm


def compile_form(form: ufl.Form, comm: Comm) -> dolfinx.fem.Form:
    """Collective."""
    options = {"timeout": FFCX_TIMEOUT}

    def load(cache: Path) -> Any:
        return dolfinx.fem.form(
            form, jit_comm=MPI.COMM_SELF, jit_options=options | {"cache_dir": cache / "forms"}
        )

    def prepare(cache: Path) -> None:
        dolfinx.jit.ffcx_jit(
            MPI.COMM_SELF,
            form,
            {"scalar_type": dolfinx.default_scalar_type},
            options | {"cache_dir": cache / "forms"},
        )

    return compile_once(comm, prepare, load)
