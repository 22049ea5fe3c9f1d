"""The hot loops. They are C, for its vector types, and are compiled on first use for the processor at hand."""

import ctypes
import functools
import hashlib
import os
import platform
import re
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from lvfem.runtime.cache import compile_once
from lvfem.runtime.parallel import Comm

_FLAGS = ("-O3", "-march=native", "-ffp-contract=fast", "-fno-math-errno", "-shared", "-fPIC")
_EXPORTED = re.compile(r"^(void|double|int64_t) (\w+)\(([^)]*)\)", re.MULTILINE)
_TYPES: dict[str, Any] = {
    "void": None, "double": ctypes.c_double, "float": ctypes.c_float,
    "int64_t": ctypes.c_int64, "int32_t": ctypes.c_int32, "uint8_t": ctypes.c_uint8,
}  # fmt: skip


def load_kernels(file: Path, comm: Comm, generated: str = "", **constants: int) -> SimpleNamespace:
    """Collective. The functions of a C file, which take NumPy arrays for pointers.

    `generated` is C text that goes before the file's own.
    """
    source = "".join(f"#define {key} {int(value)}\n" for key, value in constants.items()) + _source(
        file, generated
    )
    return compile_once(comm, functools.partial(_build, source), functools.partial(_load, source))


@functools.cache
def _source(file: Path, generated: str) -> str:
    return (
        Path(__file__).with_name("common.h").read_text("utf-8")
        + generated
        + file.read_text("utf-8")
    )


@functools.cache
def _processor() -> str:
    """Machines that share a cache, or a container image, may differ in their instructions."""
    described = Path("/proc/cpuinfo")
    with described.open() if described.exists() else open(os.devnull) as lines:  # noqa: PTH123
        return platform.machine() + next(
            (line for line in lines if line.startswith(("flags", "Features"))), ""
        )


def _build(source: str, cache: Path) -> Path:
    digest = hashlib.sha256(f"{source}{_FLAGS}{_processor()}".encode()).hexdigest()[:32]
    library = cache / "kernels" / f"{digest}.so"
    if not library.exists():
        library.parent.mkdir(exist_ok=True)
        unfinished = library.with_suffix(f".{platform.node()}.{os.getpid()}")
        command = [
            *shlex.split(os.environ.get("CC") or "cc"),
            *_FLAGS,
            "-x",
            "c",
            "-",
            "-o",
            str(unfinished),
            "-lm",
        ]
        done = subprocess.run(command, input=source.encode(), capture_output=True)
        if done.returncode:
            raise OSError(done.stderr.decode(errors="replace").strip()[-500:])
        unfinished.replace(library)
    return library


@functools.cache
def _load(source: str, cache: Path) -> SimpleNamespace:
    library = ctypes.CDLL(str(_build(source, cache)))
    return SimpleNamespace(
        **{
            name: _checked(library[name], result, given)
            for result, name, given in _EXPORTED.findall(source)
        }
    )


def _checked(function: Any, result: str, parameters: str) -> Callable[..., Any]:
    """C would take a wrong array without a word."""
    declared = [
        (_TYPES[one.replace("const", "").split()[0]], "*" in one) for one in parameters.split(",")
    ]
    function.restype = _TYPES[result]
    function.argtypes = [ctypes.c_void_p if is_array else kind for kind, is_array in declared]
    arrays = [
        (position, np.dtype(kind)) for position, (kind, is_array) in enumerate(declared) if is_array
    ]

    def call(*arguments: Any) -> Any:
        passed = list(arguments)
        for position, kind in arrays:
            array = arguments[position]
            if array.dtype != kind or not array.flags.c_contiguous:
                raise TypeError(
                    f"argument {position + 1} of {function.__name__} must be a contiguous array of {kind}"
                )
            passed[position] = array.ctypes.data
        return function(*passed)

    return call
