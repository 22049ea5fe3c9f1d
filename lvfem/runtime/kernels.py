"""Loading the hot loops, which are written in C for the sake of its vector types.

They are compiled on first use, for the processor at hand, and called through cffi.
"""

import contextlib
import functools
import hashlib
import io
import os
import platform
import re
import runpy
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cffi
import numpy as np

from lvfem.runtime.cache import compile_once
from lvfem.runtime.parallel import Comm

_FLAGS = (
    "-O3",
    "-march=native",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-shared",
    "-fPIC",
)
_PROTOTYPE = re.compile(r"^(?:void|double|int64_t) \w+\([^)]*\)", re.MULTILINE)
"""The head of a function that Python may call. cffi reads declarations, but not bodies."""


def load_kernels(file: Path, comm: Comm, generated: str = "", **constants: int) -> SimpleNamespace:
    """The functions of a C file, which take NumPy arrays for pointers. Collective.

    Before the file's own text go the `constants` as macros, common.h, and the `generated` text.
    Python sees the functions whose line starts with void, double or int64_t.
    """
    macros = "".join(f"#define {name} {int(value)}\n" for name, value in constants.items())
    source = macros + _read(Path(__file__).with_name("common.h")) + generated + _read(file)
    return compile_once(comm, functools.partial(_build, source), functools.partial(_load, source))


@functools.cache
def _read(file: Path) -> str:
    return file.read_text("utf-8")


@functools.cache
def _processor() -> str:
    """The processor's instruction sets, in which machines that share a cache may differ."""
    with contextlib.suppress(FileNotFoundError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return platform.machine() + line
    return platform.machine()


def _build(source: str, cache: Path) -> tuple[Path, Path]:
    """The compiled library and cffi's description of it, which are made unless they are there."""
    recipe = f"{source}{_FLAGS}{_processor()}{cffi.__version__}"
    digest = hashlib.sha256(recipe.encode()).hexdigest()[:32]
    library = cache / "kernels" / f"{digest}.so"
    description = library.with_suffix(".py")
    for file, write in ((library, _compile), (description, _describe)):
        if not file.exists():
            file.parent.mkdir(exist_ok=True)
            # Renamed when whole, so that no other run can load half of it.
            unfinished = file.with_suffix(f".{platform.node()}.{os.getpid()}")
            write(source, unfinished)
            unfinished.replace(file)
    return library, description


def _compile(source: str, library: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    command = [*compiler, *_FLAGS, "-x", "c", "-", "-o", str(library), "-lm"]
    done = subprocess.run(command, input=source.encode(), capture_output=True)
    if done.returncode:
        raise OSError(done.stderr.decode(errors="replace").strip()[-500:])


def _describe(source: str, description: Path) -> None:
    """Stores the parsed prototypes, so that later runs need not start cffi's C parser."""
    ffi = cffi.FFI()
    ffi.cdef("".join(f"{prototype};\n" for prototype in _PROTOTYPE.findall(source)))
    ffi.set_source("kernels", None)
    with contextlib.redirect_stdout(io.StringIO()):
        ffi.emit_python_code(str(description))


@functools.cache
def _load(source: str, cache: Path) -> SimpleNamespace:
    library_file, description = _build(source, cache)
    ffi = runpy.run_path(str(description))["ffi"]
    library = ffi.dlopen(str(library_file))
    return SimpleNamespace(**{name: _Kernel(ffi, library, name) for name in dir(library)})


class _Kernel:
    """A C function that takes arrays for pointers, and refuses those that C would misread."""

    def __init__(self, ffi: Any, library: Any, name: str) -> None:
        self._ffi = ffi
        # cffi unloads a library that nothing refers to.
        self._library = library
        self._name = name
        self._function = getattr(library, name)
        self._pointers = [
            (position, parameter, _dtype(parameter.item.cname))
            for position, parameter in enumerate(ffi.typeof(self._function).args)
            if parameter.kind == "pointer"
        ]

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*self._converted(arguments))

    def given(self, *arguments: Any) -> Callable[..., Any]:
        """The function with its first arguments, which include all arrays, converted only once."""
        return functools.partial(self._function, *self._converted(arguments))

    def _converted(self, arguments: tuple[Any, ...]) -> list[Any]:
        passed = list(arguments)
        for position, pointer, dtype in self._pointers:
            array = arguments[position]
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(
                    f"argument {position + 1} of {self._name} must be a contiguous array of {dtype}"
                )
            passed[position] = self._ffi.from_buffer(pointer, array)
        return passed


def _dtype(c_type: str) -> np.dtype:
    # NumPy's "float" is C's double.
    return np.dtype("float32" if c_type == "float" else c_type.removesuffix("_t"))
