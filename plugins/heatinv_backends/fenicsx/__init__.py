"""DOLFINx and PETSc on meshes and on layers. DOLFINx is imported only when a model is built."""

from typing import Any

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem
from heatinv_backends.fenicsx.early import read_early
from heatinv_backends.fenicsx.installation import loading_dolfinx, missing_libraries
from heatinv_backends.fenicsx.options import Options
from heatinv_backends.models.fixed import CAPABILITIES, FEATURES


class Fenicsx:
    """The backend `fenicsx`."""

    protocol = PROTOCOL
    summary = "DOLFINx and PETSc on 2D, axisymmetric and 3D meshes, and on layers; distributed under MPI"
    handles = FEATURES | {"layers", "mesh", "automatic mesh", "stacked box", "faces by position", "pixels"}
    offers = CAPABILITIES | {"fields", "transitions"}
    options = Options

    def __init__(self) -> None:
        self._loaded: dict[Any, Any] = {}  # the meshes and groups of ranks that this run's models share

    def unavailable(self) -> str | None:
        return missing_libraries()

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        read_early(problem, options, context, self._loaded)
        with loading_dolfinx():
            from heatinv_backends.fenicsx.filmed import FilmedModel, is_filmed
            from heatinv_backends.fenicsx.groups import GroupedModel
            from heatinv_backends.fenicsx.models import LayersModel, MeshModel
        if problem.geometry.layers:
            if options.groups > 1:
                raise InputError("applies to a mesh", ("solver", "fenicsx", "groups"))
            return LayersModel(problem, options, context)
        if options.elements is not None:
            raise InputError("applies to layers, and not to a mesh", ("solver", "fenicsx", "elements"))
        if options.groups > 1:
            return GroupedModel(problem, options, context, self._loaded)
        if is_filmed(problem):
            return FilmedModel(problem, options, context, self._loaded)
        return MeshModel(problem, options, context, self._loaded)
