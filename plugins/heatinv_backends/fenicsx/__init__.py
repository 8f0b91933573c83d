"""DOLFINx and PETSc on gmsh meshes and on layers. DOLFINx is imported only when a model is built."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem
from heatinv_backends.models.fixed import CAPABILITIES, FEATURES

_INSTALL = "Install heatinv with its `fem` extra, or use it where DOLFINx 0.11 is installed"
# Far above any use, so that a slip of the keyboard is refused before it fills the memory.
_LARGEST = {"degree": 8, "elements": 10_000, "steps": 100_000, "groups": 100_000}
_DEGREE_ON_LAYERS = 4  # a line has few nodes, so a high degree costs little
_DEGREE_ON_MESH = 2  # far more accurate than 1 on a usual mesh, and far cheaper than 3 in 3D


@dataclass(frozen=True)
class ElementOptions:
    """The options of every backend that runs on DOLFINx."""

    degree: int | None = None  # 2 on a mesh, 4 on layers
    elements: int | None = None  # in each layer, as for galerkin
    steps: int | None = None  # between readings, as for galerkin
    fields: int = 11  # snapshots of the temperature field to write
    check_mesh: bool = True
    petsc: Mapping[str, str | int | float | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, most in _LARGEST.items():
            count = getattr(self, key, None)
            if count is not None and not 1 <= count <= most:
                raise InputError(f"should be from 1 to {most:,}", (key,))
        if self.fields < 0:
            raise InputError("cannot be negative", ("fields",))

    def degree_for(self, problem: Problem) -> int:
        return self.degree or (_DEGREE_ON_LAYERS if problem.geometry.layers else _DEGREE_ON_MESH)


@dataclass(frozen=True)
class Options(ElementOptions):
    """The keys of [solver.fenicsx]."""

    groups: int = 1  # of ranks, each with its own copy of the mesh and its own share of the sensors


def missing_libraries() -> str | None:
    """Why DOLFINx cannot be used here, found without importing it; None if it can."""
    missing = [module for module in ("dolfinx", "mpi4py") if find_spec(module) is None]
    return f"{' and '.join(missing)} cannot be found. {_INSTALL}" if missing else None


@contextmanager
def loading_dolfinx() -> Iterator[None]:
    """Around imports that need DOLFINx, to turn a broken installation into a plain message."""
    try:
        # DOLFINx finds the MPI library only once mpi4py has loaded it.
        from mpi4py import MPI  # noqa: F401

        yield
    except (ImportError, OSError) as error:
        raise InputError(f"DOLFINx does not load ({error}). {_INSTALL}") from None


class Fenicsx:
    """The backend `fenicsx`."""

    protocol = PROTOCOL
    summary = "DOLFINx and PETSc on 2D, axisymmetric and 3D meshes, and on layers; distributed under MPI"
    handles = FEATURES | {"layers", "mesh"}
    offers = CAPABILITIES | {"fields", "transitions"}
    options = Options

    def __init__(self) -> None:
        self._loaded: dict[Any, Any] = {}  # the meshes and groups of ranks that this run's models share

    def unavailable(self) -> str | None:
        return missing_libraries()

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        with loading_dolfinx():
            from heatinv_backends.fenicsx.groups import GroupedModel
            from heatinv_backends.fenicsx.models import LayersModel, MeshModel
        if problem.geometry.layers:
            if options.groups > 1:
                raise InputError("applies to a mesh", ("solver", "fenicsx", "groups"))
            return LayersModel(problem, options, context)
        if options.elements is not None:
            raise InputError("applies to layers; a mesh is used as it is", ("solver", "fenicsx", "elements"))
        if options.groups > 1:
            return GroupedModel(problem, options, context, self._loaded)
        return MeshModel(problem, options, context, self._loaded)
