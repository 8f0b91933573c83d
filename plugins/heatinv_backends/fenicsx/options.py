"""The options of the backends that run on DOLFINx."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from heatinv.plugin import InputError, Problem

# Far above any use, so that a slip of the keyboard is refused before it fills the memory.
_LARGEST = {"degree": 8, "elements": 10_000, "steps": 100_000, "groups": 100_000, "max_nodes": 100_000_000}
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
    auto_mesh: bool = field(default=False, kw_only=True)  # whether heatinv chooses the sizes in a .geo script
    max_nodes: int | None = field(default=None, kw_only=True)  # at which an automatic mesh is refined no further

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
