"""DOLFINx and PETSc on gmsh meshes and on layers. DOLFINx is imported only when a model is built."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem
from heatinv_backends.models.fixed import CAPABILITIES, FEATURES

_INSTALL = "Install heatinv with its `fem` extra, or use it where DOLFINx 0.11 is installed"


@dataclass(frozen=True)
class Options:
    degree: int | None = None  # 2 on a mesh, 4 on layers
    elements: int | None = None  # in each layer, as for galerkin
    steps: int | None = None  # between readings, as for galerkin
    fields: int = 11  # snapshots of the temperature field to write
    groups: int = 1  # of ranks, each with its own copy of the mesh and its own share of the sensors
    check_mesh: bool = True
    petsc: Mapping[str, str | int | float | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, most in (("degree", 8), ("elements", 10_000), ("steps", 100_000), ("groups", 100_000)):
            if (count := getattr(self, key)) is not None and not 1 <= count <= most:
                raise InputError(f"should be from 1 to {most:,}", (key,))
        if self.fields < 0:
            raise InputError("cannot be negative", ("fields",))


class Fenicsx:
    protocol = PROTOCOL
    summary = "DOLFINx and PETSc on 2D, axisymmetric and 3D meshes, and on layers; distributed under MPI"
    handles = FEATURES | {"layers", "mesh"}
    offers = CAPABILITIES | {"fields", "transitions"}
    options = Options

    def __init__(self) -> None:
        self._domains: dict[Any, Any] = {}

    def unavailable(self) -> str | None:
        missing = [module for module in ("dolfinx", "mpi4py") if find_spec(module) is None]
        return f"{' and '.join(missing)} cannot be found. {_INSTALL}" if missing else None

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        try:
            from heatinv_backends.fenicsx.groups import GroupedModel
            from heatinv_backends.fenicsx.models import LayersModel, MeshModel
        except (ImportError, OSError) as error:
            raise InputError(f"DOLFINx does not load ({error}). {_INSTALL}") from None
        if problem.geometry.layers:
            if options.groups > 1:
                raise InputError("applies to a mesh", ("solver", "fenicsx", "groups"))
            return LayersModel(problem, options, context)
        if options.elements is not None:
            raise InputError("applies to layers; a mesh is used as it is", ("solver", "fenicsx", "elements"))
        return (GroupedModel if options.groups > 1 else MeshModel)(problem, options, context, self._domains)
