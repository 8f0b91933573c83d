"""A Chain's sweeps by compiled loops, on links that are packed into a few long arrays. Importing it loads numba."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from heatinv.errors import ComputationError
from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers import chain_kernels
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.fit.solvers.chain_kernels import Links, Rows
from heatinv.fit.solvers.links import among
from heatinv.fit.solvers.protocol import Observations
from heatinv.fit.solvers.sweeps import SINGULAR, Damping, Sweeps, Swept
from heatinv.model.jacobian import Stage

_NOTHING = np.zeros(0)


class _Loose(NamedTuple):
    """Some rows, before they are sorted into the links."""

    links: np.ndarray
    leads: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    owners: np.ndarray  # numbered from zero


class CompiledSweeps(Sweeps):
    """`held` gives each stage's coefficients, with those that a penalty reaches back to."""

    def __init__(self, observations: Observations, prior: Prior, held: Sequence[np.ndarray]) -> None:
        stages = observations.jacobian.stages
        self._size = observations.jacobian.size
        self._held = held
        self._links, self._places, self._own_places = _packed(stages, held, self._size)
        self._readings = _reading_rows(observations, self._links.widths, self._own_places)
        self._pivots = _pivot_places(self._links)
        self._take_penalty(prior)

    def with_readings(self, observations: Observations) -> Self:
        other = copy.copy(self)
        other._readings = _reading_rows(observations, self._links.widths, self._own_places)
        other._join_rows()
        return other

    def solve(self, weights: np.ndarray) -> Swept:
        factors = self._eliminate(weights, None)
        coefficients = np.zeros(self._size)
        statistics = np.empty((2, len(self.owners)))
        chain_kernels.recover(self._links, self._rows, factors, coefficients, statistics, _NOTHING)
        root = _Root(self._links, factors)
        covariance = ChainCovariance(_Windows(root, self._rows), root, np.zeros((self._size, 0)))
        return Swept(coefficients, covariance, factors[self._pivots], *statistics)

    def minimise(self, weights: np.ndarray, damping: Damping | None) -> np.ndarray:
        coefficients = np.zeros((self._size, 1))
        chain_kernels.solve_upper(self._links, self._eliminate(weights, damping), 1.0, coefficients)
        return coefficients[:, 0]

    def penalty(self, weights: np.ndarray, coefficients: np.ndarray) -> float:
        found = np.empty(len(self.owners))
        chain_kernels.products(self._links, self._rows, np.array(coefficients, float), found)
        return float(weights[self._is_penalty] @ found[self._is_penalty] ** 2)

    def _eliminate(self, weights: np.ndarray, damping: Damping | None) -> np.ndarray:
        stiffness, anchors = (np.array(part, float) for part in damping or (_NOTHING, _NOTHING))
        factors = np.empty(self._links.factor_starts[-1])
        chain_kernels.eliminate(self._links, self._rows, np.sqrt(weights), stiffness, anchors, factors)
        if not factors[self._pivots].all():
            raise ComputationError(SINGULAR)
        return factors

    def _take_penalty(self, prior: Prior) -> None:
        self.spectra = {}
        self._penalties = []
        first_places = self._links.column_starts[:-1]  # of the next unknown's coefficients, link by link
        for name, part in prior.parts.items():
            blocks, self.spectra[name] = part.cut(prior.held(name, self._held))
            self._penalties.append(_penalty_rows(blocks, self._places, first_places))
            first_places = first_places + [block.shape[1] for block in blocks]
        self._join_rows()

    def _join_rows(self) -> None:
        first_owners = _starts([len(part.owners) for part in self._penalties])
        parts = [
            part._replace(owners=part.owners + first)
            for part, first in zip([*self._penalties, self._readings], first_owners, strict=True)
        ]
        rows = _Loose(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(rows.links * self._links.widths.max() + rows.leads, kind="stable")
        starts = _starts(np.bincount(rows.links, minlength=len(self._held)))
        self._rows = Rows(starts, rows.leads[order], rows.lengths[order], _starts(rows.lengths)[order], rows.values)
        self.owners = rows.owners[order]
        self._is_penalty = self.owners < first_owners[-1]


@dataclass(frozen=True, eq=False)
class _Root:
    """A `PrecisionRoot`."""

    links: Links
    factors: np.ndarray

    def solve(self, sides: np.ndarray) -> np.ndarray:
        chain_kernels.solve_upper(self.links, self.factors, 0.0, sides)
        return sides

    def solve_transposed(self, sides: np.ndarray) -> np.ndarray:
        solved = np.array(sides, float, order="C")
        chain_kernels.solve_lower(self.links, self.factors, solved)
        return solved


class _Windows(Sequence[tuple[np.ndarray, np.ndarray]]):
    """A covariance's windows, worked out when they are first asked for. A search needs only its last solution's."""

    def __init__(self, root: _Root, rows: Rows) -> None:
        self._root = root
        self._no_rows = rows._replace(starts=np.zeros_like(rows.starts), values=_NOTHING)

    def __len__(self) -> int:
        return len(self._root.links.new)

    def __getitem__(self, index: Any) -> Any:
        return self._all[index]

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return iter(self._all)

    @cached_property
    def _all(self) -> list[tuple[np.ndarray, np.ndarray]]:
        links = self._root.links
        starts = _starts(np.diff(links.column_starts) * (links.widths - 1))
        entries = np.empty(starts[-1])
        means = np.empty(links.new.sum())
        chain_kernels.recover(links, self._no_rows, self._root.factors, means, np.empty((2, 0)), entries)
        pieces = zip(_split(links.columns, links.column_starts), _split(entries, starts), links.widths, strict=True)
        return [(columns, root.reshape(len(columns), width - 1)) for columns, root, width in pieces]


def _packed(
    stages: Sequence[Stage], held: Sequence[np.ndarray], size: int
) -> tuple[Links, np.ndarray, list[np.ndarray]]:
    """The links; the variable of each held coefficient; and for each stage, the variable of each of its columns."""
    counts = np.array([len(columns) for columns in held])
    column_starts = _starts(counts)
    link_of = np.repeat(np.arange(len(held)), counts)
    columns = np.concatenate(held).astype(np.int64)
    # One rising number for each pair of a link and a coefficient.
    pairs = link_of * size + columns
    is_inherited = among(pairs - size, pairs)
    is_kept = among(pairs + size, pairs)
    order = np.argsort(2 * link_of + is_inherited, kind="stable")
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) - column_starts[link_of]

    new = np.bincount(link_of[~is_inherited], minlength=len(held))
    states = np.array([len(stage.transition) for stage in stages])
    widths = counts + np.append(0, states[:-1]) + 1
    transition_starts = _starts(states * widths)
    transitions = np.zeros(transition_starts[-1])
    own_places = []
    variables = np.arange(widths.max())
    for stage, own_columns, held_places, transition, width in zip(
        stages, held, _split(places, column_starts), _split(transitions, transition_starts), widths, strict=True
    ):
        of_columns = held_places[own_columns.searchsorted(stage.columns)]
        own_places.append(np.concatenate([of_columns, variables[len(own_columns) : width - 1]]))
        transition.reshape(-1, width)[:, own_places[-1]] = stage.transition
    links = Links(
        new=new,
        widths=widths,
        column_starts=column_starts,
        columns=columns[order],
        kept_starts=_starts(np.bincount(link_of[is_kept], minlength=len(held))),
        kept=places[is_kept],
        states=states,
        transition_starts=transition_starts,
        transitions=transitions,
        factor_starts=_starts(new * widths),
    )
    return links, places, own_places


def _reading_rows(observations: Observations, widths: np.ndarray, own_places: list[np.ndarray]) -> _Loose:
    """A triangle for each noise group in each link, or as much of one as it has readings."""
    stages = observations.jacobian.stages
    time_starts = _starts([len(stage.response) for stage in stages])
    targets = _split(np.ascontiguousarray(observations.targets, float), time_starts)
    parts = []
    for group, member in enumerate(observations.members):
        scales = np.ascontiguousarray(np.where(member, observations.scales, 0.0))
        used_before = _starts((scales > 0).sum(axis=1))
        heights = np.minimum(np.diff(used_before[time_starts]), widths)
        links, leads = _numbered(heights)
        lengths = widths[links] - leads
        value_starts = _starts(lengths)[_starts(heights)]
        values = np.empty(value_starts[-1])
        pieces = (stages, targets, _split(scales, time_starts), own_places, widths, _split(values, value_starts))
        for stage, own_targets, own_scales, places, width, triangle in zip(*pieces, strict=True):
            # The kernels check no bounds, and a Jacobian may come from anyone's plugin.
            if stage.response.shape != (*own_scales.shape, len(places)):
                raise ComputationError("a stage of the Jacobian does not match the readings, or the state before it")
            response = np.ascontiguousarray(stage.response, float)
            chain_kernels.reduce_readings(response, own_targets, own_scales, places, width, triangle)
        parts.append(_Loose(links, leads, lengths, values, np.full(len(links), group)))
    return parts[0] if len(parts) == 1 else _Loose(*map(np.concatenate, zip(*parts, strict=True)))


def _penalty_rows(blocks: list[np.ndarray], places: np.ndarray, first_places: np.ndarray) -> _Loose:
    """One unknown's. The first column of each link's block is at its entry of `first_places` within `places`."""
    heights, widths = np.array([block.shape for block in blocks]).T
    links, _ = _numbered(heights)
    entries = np.concatenate([block.ravel() for block in blocks])
    row_starts = _starts(widths[links])
    nonzero = np.flatnonzero(entries != 0)
    rows = np.repeat(np.arange(len(links)), np.diff(nonzero.searchsorted(row_starts)))
    variables = places[first_places[links[rows]] + nonzero - row_starts[rows]]
    lasts = np.zeros(len(links), np.int64)
    np.maximum.at(lasts, rows, variables)
    leads = lasts.copy()
    np.minimum.at(leads, rows, variables)
    lengths = lasts + 1 - leads
    offsets = _starts(lengths)
    values = np.zeros(offsets[-1])
    values[offsets[rows] + variables - leads[rows]] = entries[nonzero]
    return _Loose(links, leads, lengths, values, np.arange(len(links)))


def _pivot_places(links: Links) -> np.ndarray:
    """Where the diagonals of the factors stand."""
    link, row = _numbered(links.new)
    return links.factor_starts[link] + row * (links.widths[link] + 1)


def _starts(counts: Sequence[int] | np.ndarray) -> np.ndarray:
    """Of runs of these lengths, followed by their total."""
    return np.append(0, np.cumsum(counts, dtype=np.int64))


def _numbered(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each item in runs of these lengths: its run, and its place within that."""
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - _starts(counts)[runs]


def _split(array: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    return [array[start:stop] for start, stop in pairwise(starts.tolist())]
