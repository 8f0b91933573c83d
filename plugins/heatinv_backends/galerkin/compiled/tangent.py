"""The derivatives of a line's readings."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from heatinv_backends.galerkin.compiled import kernels
from heatinv_backends.galerkin.compiled.body import PackedLine
from heatinv_backends.galerkin.compiled.kernels import Direct, Inputs
from heatinv_backends.galerkin.compiled.laws import tables_of
from heatinv_backends.staging import time_stages
from heatinv_backends.stepping.instants import SINGULAR, Instants, Unphysical
from heatinv_backends.stepping.scheme import dirichlet_stages, stages
from heatinv_backends.stepping.starts import SteadyStart
from heatinv_backends.stepping.tangent import Change, Tangent
from heatinv_jit import LANES

_FEWEST_NEW = 24  # coefficients in a Stage; with fewer, the calls around the kernels cost more than the algebra
_NUMBERS_AT_ONCE = 100_000  # in the changes of a batch of steps; more would leave the cache
_ENTRIES_AT_ONCE = 1_000_000  # of the derivatives by the unknowns, in a run of steps

# Stages, points, coefficients and values.
type _Entries = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class _Run(NamedTuple):
    """What the kernel needs for the steps from `first` to `stop`, which may span many Stages."""

    first: int
    stop: int
    inputs: Inputs
    direct: Direct


class CompiledTangent(Tangent):
    """After the `line` come the arguments of a Tangent."""

    def __init__(self, line: PackedLine, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._line = line
        temperatures = self._history.temperatures
        self._tables = tables_of(line.laws, self._history.setting, np.array([temperatures.min(), temperatures.max()]))
        self._run: _Run | None = None
        self._column_of = np.full(self._parameters.size, -1)  # each coefficient's working column, during a call

    def _stages(self) -> list[slice]:
        return time_stages(self._parameters, self._times, _FEWEST_NEW)

    def _batch(self, heat: np.ndarray) -> int:
        return max(1, _NUMBERS_AT_ONCE // max(heat.size, 1))

    def _advance(self, first: int, stop: int, heat: np.ndarray) -> tuple[list[Change], Change]:
        line = self._line
        nodes = self._equations.nodes
        width = self._width
        read = self._edge_of_reading[slice(*self._edge_of_reading.searchsorted([first + 1, stop + 1]))]
        slots = np.full(stop - first, -1)
        slots[-1] = len(read)
        slots[read - first - 1] = np.arange(len(read))
        side = np.zeros((len(heat), width + -width % (2 * LANES)))
        side[:, :width] = heat[line.rows]
        changes = np.empty((slots[-1] + 1, *side.shape))

        held = self._held_coefficients()
        self._column_of[held] = np.arange(len(held))
        edge = first
        while edge < stop:
            run = self._run_from(edge)
            end = min(stop, run.stop)
            temperatures = self._history.temperatures[2 * edge + 1 : 2 * end + 1]
            arguments = (line.body, self._tables, run.inputs, run.direct, self._column_of, edge - run.first)
            kernels.carry(
                *arguments, np.ascontiguousarray(temperatures), slots[edge - first : end - first], side, changes
            )
            edge = end
        self._column_of[held] = -1
        if not np.isfinite(side).all():
            raise Unphysical(SINGULAR)

        heat = side[line.numbers, :width]
        fluxes = changes[:, nodes:, :width] if self._equations.has_sensor_rows else [None] * len(changes)
        # Only the last heat content is ever asked for.
        found = [Change(own, flux, heat) for own, flux in zip(changes[:, :nodes, :width], fluxes, strict=True)]
        return found[: len(read)], found[-1]

    def _held_coefficients(self) -> np.ndarray:
        """Those of the working columns, in order."""
        slices = self._parameters.slices
        runs = [slices[name].start + np.arange(own.start, own.stop) for name, (_, own) in self._windows.items()]
        return np.concatenate([np.zeros(0, int), *runs])

    def _run_from(self, edge: int) -> _Run:
        """One that holds the step from this edge."""
        last = self._run
        if last and last.first <= edge < last.stop:
            return last
        steps = _FEWEST_NEW
        if last:
            steps = _ENTRIES_AT_ONCE * (last.stop - last.first) // max(len(last.direct.values), 1)
        edges = self._history.edges[edge : edge + max(1, min(steps, self._line.steps_at_once)) + 1]
        nothing = np.zeros(0, np.int64)
        found = [(nothing, nothing, nothing, np.zeros(0)), *self._of_pieces(edge, edges), *self._of_faces(edges)]
        stage, points, coefficients, values = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(stage, kind="stable")
        starts = stage[order].searchsorted(np.arange(2 * len(edges) - 1))
        direct = Direct(starts, points[order], coefficients[order], values[order])
        self._run = _Run(edge, edge + len(edges) - 1, self._line.inputs(self._history.setting, edges), direct)
        return self._run

    def _of_pieces(self, first: int, edges: np.ndarray) -> Iterator[_Entries]:
        times, _ = stages(edges)
        instants = Instants(self._history.setting, times, edges[0])
        by_node = self._history.temperatures[2 * first + 1 :][: len(times)].T
        for law, span in zip(self._line.laws, self._line.spans, strict=True):
            piece = law.piece
            if not law.has_unknowns or not len(piece.points):
                continue
            with np.errstate(all="ignore"):
                pointwise = piece.evaluate(instants, (piece.at @ by_node).T, (piece.across @ by_node).T)
            for name, slopes in pointwise.by_unknowns():
                stage, point = np.divmod(slopes.row, len(piece.points))
                yield stage, span.start + point, self._parameters.slices[name].start + slopes.col, slopes.data

    def _of_faces(self, edges: np.ndarray) -> Iterator[_Entries]:
        """The Dirichlet nodes' temperatures, as the stages prescribe them."""
        times, lengths = stages(edges)
        instants = Instants(self._history.setting, times, edges[0]).opened(lengths)
        for piece in self._line.faces:
            nodes = piece.at.indices
            unused = np.zeros((len(instants.times), len(nodes)))
            for name, slopes in piece.evaluate(instants, unused, unused).by_unknowns():
                prescribed = sparse.coo_array(sparse.kron(_prescribing(len(edges) - 1), np.eye(len(nodes))) @ slopes)
                stage, point = np.divmod(prescribed.row, len(nodes))
                points = self._line.spans[-1].stop + self._line.numbers[nodes[point]]
                yield stage, points, self._parameters.slices[name].start + prescribed.col, prescribed.data


class CompiledSteadyStart(CompiledTangent, SteadyStart):
    """After the `line` come the arguments of a SteadyStart."""


def _prescribing(steps: int) -> sparse.coo_array:
    """`dirichlet_stages` as a matrix."""
    weights = dirichlet_stages(np.eye(3))
    rows, columns = np.nonzero(weights)
    offsets = 2 * np.arange(steps)[:, None]
    places = (offsets + rows).ravel(), (offsets + columns).ravel()
    return sparse.coo_array((np.tile(weights[rows, columns], steps), places), (2 * steps, 2 * steps + 1))
