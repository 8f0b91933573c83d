"""Compiling functions with numba, and a cache that survives read-only folders, damage and many processes at once."""

import hashlib
import inspect
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, cast, get_args, get_origin

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types

from heatinv_jit import loading_times

# A kernel's arguments. All arrays are contiguous, in C's order. Only those that are `Given` may be read-only.
Floats = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Block = Annotated[np.ndarray, types.float64[:, :, ::1]]
Integers = Annotated[np.ndarray, types.int64[::1]]
GivenFloats = Annotated[np.ndarray, types.Array(types.float64, 1, "C", readonly=True)]
GivenMatrix = Annotated[np.ndarray, types.Array(types.float64, 2, "C", readonly=True)]
GivenBlock = Annotated[np.ndarray, types.Array(types.float64, 3, "C", readonly=True)]

# An index that cannot be negative spares a test at each use, and lets a loop be vectorised. Only two unsigned numbers
# may be added, since with a signed one the sum is a float.
unsigned = cast(Callable[[int], int], np.uint64)
signed = cast(Callable[[int], int], np.int64)

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
# Sums may be fused with products. Infinities and NaN keep their meaning, as callers look for them.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def subroutine[F: Callable[..., Any]](function: F) -> F:
    """A function that only kernels of its own module call. It is compiled into them, and may not allocate arrays."""
    # Without the runtime, passing an array on does not count references to it, which can cost more than the work.
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compiles a function for the types in its annotations, or loads it from the cache.

    An argument may also be a NamedTuple whose fields have such annotations.
    """
    started = time.perf_counter()
    compiled = _compiled(function)
    loading_times.append(time.perf_counter() - started)
    return compiled


def _compiled[F: Callable[..., Any]](function: F) -> F:
    arguments = inspect.signature(function).parameters.values()
    signature = tuple(_numba_type(argument.annotation) for argument in arguments)
    folder = _cache_folder(Path(inspect.getfile(function)))
    if folder:
        # numba does not guard against a damaged file or a full disk, which may raise almost anything.
        with suppress(Exception), _caching_in(folder):
            return cast(F, numba.njit(signature, cache=True, **_OPTIONS)(function))
        with suppress(OSError):
            for damaged in folder.glob(f"*/*.{function.__name__}-*"):
                damaged.unlink()
    return cast(F, numba.njit(signature, **_OPTIONS)(function))


def _numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    return types.BaseTuple.from_types([_numba_type(field) for field in annotation.__annotations__.values()], annotation)


@cache
def _cache_folder(source: Path) -> Path | None:
    """One for this source on this kind of processor, or None if none can be written.

    Processes that share it can then only write the same code, so it does not matter which of them comes last.
    """
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {llvm.get_host_cpu_name()}".encode())
    with suppress(RuntimeError):  # not every system tells the features
        digest.update(llvm.get_host_cpu_features().flatten().encode())
    for file in (source, *sorted(Path(__file__).parent.glob("*.py"))):
        digest.update(file.read_bytes())
    for root in _cache_roots():
        folder = root / f"{source.stem}-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    """The best first."""
    if os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(os.environ["NUMBA_CACHE_DIR"], "heatinv")
    with suppress(RuntimeError):  # a user may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "heatinv")
    # The cache holds code that will be run, so in a shared place it must be this user's alone.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir(), f"heatinv-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """The setting is numba's global one, which a user's own functions must not see changed."""
    numba.core.config.reload_config()  # or else the first compilation would, and undo the change
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before
