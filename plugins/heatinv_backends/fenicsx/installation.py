"""Whether the DOLFINx and PETSc at hand are ones that heatinv can use."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from heatinv.plugin import InputError

_RELEASE = "0.11"  # DOLFINx changes its interface with every release
_INSTALL = f"Install heatinv with its `fem` extra, or use it where DOLFINx {_RELEASE} is installed"


def missing_libraries() -> str | None:
    """Why DOLFINx cannot be used here, found without importing it; None if it can."""
    missing = [module for module in ("dolfinx", "mpi4py") if find_spec(module) is None]
    return f"{' and '.join(missing)} cannot be found. {_INSTALL}" if missing else None


@contextmanager
def loading_dolfinx() -> Iterator[None]:
    """Around imports that need DOLFINx, to turn a broken or unsuitable installation into a plain message."""
    try:
        # DOLFINx finds the MPI library only once mpi4py has loaded it.
        from mpi4py import MPI  # noqa: F401  # isort: skip
        import dolfinx
        from petsc4py import PETSc

        _check_build(dolfinx.__version__, PETSc.ScalarType)
        yield
    except (ImportError, OSError) as error:
        raise InputError(f"DOLFINx does not load ({error}). {_INSTALL}") from None


def _check_build(version: str, scalar_type: Any) -> None:
    if version.split(".")[:2] != _RELEASE.split("."):
        raise InputError(f"DOLFINx is of version {version}, and heatinv needs {_RELEASE}. {_INSTALL}")
    scalars = np.dtype(scalar_type)
    if scalars != np.float64:
        raise InputError(
            f"PETSc is built for {scalars.name} numbers, and heatinv needs real ones of double precision. Use a real "
            "build: `petsc=*=real*` in conda, or `source dolfinx-real-mode` in DOLFINx's own image"
        )
