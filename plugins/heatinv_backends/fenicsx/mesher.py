"""Gives a problem its mesh: a file's as it is, or one that heatinv grades to the problem and can refine."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from heatinv.plugin import CHANGING, Context, InputError, Parameters, Problem, Ranks
from heatinv_backends.fenicsx.consistency import check_against_mesh
from heatinv_backends.fenicsx.early import key_of_early_mesh
from heatinv_backends.fenicsx.grading import wanted_sizes
from heatinv_backends.fenicsx.meshing import Domain, MeshArrays, distribute, read_arrays
from heatinv_backends.fenicsx.meshing.box import box_arrays, box_edges
from heatinv_backends.fenicsx.meshing.cells import corners
from heatinv_backends.fenicsx.meshing.picking import with_picked
from heatinv_backends.fenicsx.meshing.sizes import Sizes, Spots
from heatinv_backends.fenicsx.options import ElementOptions
from heatinv_backends.fenicsx.space import MeshSpace, parameters_on

# By dimension, the nodes at which refinement stops: about what a run of a few minutes can afford.
_MOST_NODES_BY_MODES = {2: 200_000, 3: 100_000}
_MOST_NODES_BY_STEPS = {2: 30_000, 3: 30_000}
_FIRST_SHARE = 0.5  # of those nodes for the first mesh, which leaves room to refine it
_NODES_AT_A_SPOT = {2: 10, 3: 40}  # roughly, in gmsh's mesh; they only keep it from starting on a huge one
_MOST_TRIES = 4  # to make a mesh within the limit
_TOLERATED_EXCESS = 1.2  # over the limit; a mesh's size cannot be set exactly
_LEAST_REFINEMENT = 0.87  # the factor on the sizes above which a new mesh is not worth its time
_ADEQUATE = 1.3  # an earlier mesh serves a problem if its cells are at most this many times the wanted size
_NEAR_PLANE = 0.1  # of the cell there, for an earlier mesh's edge to stand for a wanted one


class _Graded(NamedTuple):
    """An automatic mesh."""

    domain: Domain
    wanted: Sizes  # what it was made for
    factor: float  # on those sizes


@dataclass
class _Shelf:
    """The meshes of one body in this run. Variations of a problem share one, so that their differences are smooth."""

    fixed: Domain | None = None
    survey: MeshArrays | None = None  # on the first rank
    graded: list[_Graded] = field(default_factory=list)


class Mesher:
    """All its public methods are collective."""

    def __init__(self, problem: Problem, options: ElementOptions, context: Context, loaded: dict[Any, Any]) -> None:
        """`loaded` keeps the meshes of this run."""
        geometry = problem.geometry
        self._problem = problem
        self._options = options
        self._context = context
        self._ranks = context.ranks
        self.is_automatic = options.auto_mesh or geometry.mesh is None or geometry.is_cad
        self._picked = {name: boundary.where for name, boundary in problem.boundary.items() if boundary.where}
        stack = tuple((ply.name, ply.thickness) for ply in geometry.stack)
        body = (geometry.mesh, geometry.box, stack, geometry.cylinder, geometry.scale, *geometry.parameters.items())
        self._shelf: _Shelf = loaded.setdefault(
            (*body, *self._picked.items(), self.is_automatic, self._ranks), _Shelf()
        )
        self._graded: _Graded | None = None
        self._read_early: MeshArrays | None = loaded.pop(key_of_early_mesh(problem), None)

    def first(self) -> Domain:
        shelf = self._shelf
        if not self.is_automatic:
            shelf.fixed = shelf.fixed or self._shared(lambda: self._arrays(None))
            return shelf.fixed
        wanted = self._ranks.from_first(self._wanted)
        self._graded = next((one for one in reversed(shelf.graded) if self._serves(one.wanted, wanted)), None)
        if self._graded is None:
            self._graded = self._make(wanted, 1.0, is_first=True)
        return self._graded.domain

    def finer(self, parameters: Parameters, coefficients: np.ndarray, factor: float, nodes: int) -> Domain | None:
        """A mesh whose cells are about `factor` times the last one's, or None if the limit on nodes forbids one.

        It is graded afresh for the unknowns at `coefficients`. The last mesh gave so many `nodes`.
        """
        last = self._graded
        if last is None:
            return None
        dim = len(last.wanted.largest)
        factor = max(factor, (nodes / self._most_nodes(dim)) ** (1 / dim))
        if factor > _LEAST_REFINEMENT:
            return None
        wanted = last.wanted
        if parameters.size:
            now = self._ranks.from_first(lambda: self._wanted((parameters, coefficients)))
            if not self._serves(wanted, now):
                planes = tuple(map(np.union1d, wanted.planes, now.planes))
                wanted = replace(wanted, spots=Spots.joined([wanted.spots, now.spots], dim), planes=planes)
        self._graded = self._make(wanted, last.factor * factor, is_first=False)
        return self._graded.domain

    def _most_nodes(self, dim: int) -> int:
        stepped = bool(self._problem.features & CHANGING) and self._problem.transient
        return self._options.max_nodes or (_MOST_NODES_BY_STEPS if stepped else _MOST_NODES_BY_MODES)[dim]

    def _make(self, wanted: Sizes, factor: float, *, is_first: bool) -> _Graded:
        dim = len(wanted.largest)
        most = self._most_nodes(dim) * (_FIRST_SHARE if is_first else 1)

        def make() -> MeshArrays:
            nonlocal factor
            sizes = self._affordable(wanted, _FIRST_SHARE * self._most_nodes(dim)).scaled(factor)
            arrays = self._arrays(sizes)
            for _ in range(_MOST_TRIES):
                excess = self._nodes(arrays) / most
                if excess <= _TOLERATED_EXCESS:
                    break
                sizes = sizes.scaled(excess ** (1 / dim))
                arrays = self._arrays(sizes)
            factor = sizes.factor
            return arrays

        domain = self._shared(make)
        self._shelf.graded.append(_Graded(domain, wanted, self._ranks.from_first(lambda: factor)))
        return self._shelf.graded[-1]

    def _affordable(self, sizes: Sizes, most: float) -> Sizes:
        """The sizes with the smallest doubled, again and again, until the mesh should have at most so many nodes."""
        dim = len(sizes.largest)
        lengths = _lengths(self._problem)
        while (sizes.spots.sizes < sizes.largest).any():
            if lengths:
                nodes: float = math.prod(self._degree * (len(edges) - 1) + 1 for edges in box_edges(lengths, sizes))
            else:
                nodes = _NODES_AT_A_SPOT[dim] * len(sizes.spots.points)
            if nodes <= most:
                break
            needed = np.where(sizes.spots.sizes < sizes.largest, sizes.spots.sizes, np.inf)
            spots = Spots(sizes.spots.points, np.maximum(needed, 2 * needed.min()))
            sizes = replace(sizes, spots=spots if lengths else spots.thinned())
        return sizes

    @property
    def _degree(self) -> int:
        return self._options.degree_for(self._problem)

    def _nodes(self, arrays: MeshArrays) -> float:
        """Roughly those of the space on a mesh."""
        dim = arrays.points.shape[1]
        vertices = len(np.unique(arrays.cells[:, : len(corners(arrays.shape))]))
        return (self._degree * (vertices ** (1 / dim) - 1) + 1) ** dim

    def _serves(self, earlier: Sizes, wanted: Sizes) -> bool:
        """Whether a mesh that was made for the `earlier` sizes is graded well enough for the `wanted` ones."""
        points, sizes = wanted.spots
        if self._problem.geometry.mesh:
            return bool((earlier.at(points) <= _ADEQUATE * sizes.min(axis=1)).all())
        for axis, planes in enumerate(wanted.planes):
            needed = sizes[:, axis] < wanted.largest[axis]
            x, where = np.unique(points[needed, axis], return_inverse=True)
            gaps = np.abs(planes[:, None] - earlier.planes[axis]).min(axis=1, initial=np.inf)
            too_large = earlier.along(axis, x)[where] > _ADEQUATE * sizes[needed, axis]
            if too_large.any() or (gaps > _NEAR_PLANE * earlier.along(axis, planes)).any():
                return False
        return True

    def _wanted(self, fitted: tuple[Parameters, np.ndarray] | None = None) -> Sizes:
        """The sizes for the unknowns as they were fitted, or else as they are guessed. On the first rank alone."""
        problem = self._problem
        survey = self._shelf.survey = self._shelf.survey or self._arrays(None)
        domain = distribute(survey, Ranks())
        check_against_mesh(problem, domain)
        if survey.points.shape[1] == 1:
            raise InputError(
                "applies to a 2D or 3D body; give a 1D one as `layers`", ("solver", "fenicsx", "auto_mesh")
            )
        space = MeshSpace(problem, domain, 1, {})
        if fitted is None:
            parameters = parameters_on(problem, space)
            fitted = (parameters, parameters.guess)
        return wanted_sizes(problem, survey, space, *fitted)

    def _shared(self, make: Callable[[], MeshArrays]) -> Domain:
        with self._ranks.together():
            arrays = make() if self._ranks.rank == 0 else None
        return distribute(arrays, self._ranks)

    def _arrays(self, sizes: Sizes | None) -> MeshArrays:
        """The whole mesh, with the boundaries that `where` picks. Without `sizes` an automatic one is the survey."""
        problem = self._problem
        geometry = problem.geometry
        if geometry.mesh is None:
            tops = _tops(problem)
            edges = box_edges(_lengths(problem), sizes, list(tops.values())[:-1])
            arrays = box_arrays(edges, _faces(problem), tops)
        elif self._read_early:
            arrays = self._read_early
            self._read_early = None
        else:
            try:
                arrays = read_arrays(
                    geometry.mesh,
                    scale=geometry.scale,
                    parameters=geometry.parameters,
                    allow_commands=self._context.allow_commands,
                    automatic=self.is_automatic,
                    sizes=sizes,
                )
            except InputError as error:
                raise InputError(error.message, ("geometry", "mesh")) from None
        for name in self._picked:
            arrays = with_picked(arrays, name, partial(problem.selects, name), survey=sizes is None)
        return arrays


def _lengths(problem: Problem) -> tuple[float, ...]:
    """The sides of a box, or of a cylinder's section; none for a body from a file."""
    cylinder = problem.geometry.cylinder
    return (cylinder.radius, cylinder.length) if cylinder else problem.geometry.box or ()


def _tops(problem: Problem) -> dict[str, float]:
    """Where each region of a box or a cylinder ends, along the last axis."""
    stack = problem.geometry.stack
    heights = np.cumsum([ply.thickness for ply in stack]).tolist()
    return {ply.name: top for ply, top in zip(stack, heights, strict=True)} or {"body": _lengths(problem)[-1]}


def _faces(problem: Problem) -> dict[str, tuple[int, int]]:
    """The axis and the end of each face of a box or a cylinder."""
    if problem.geometry.cylinder:
        return {"side": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    return {name: divmod(index, 2) for index, name in enumerate(problem.geometry.faces or ())}
