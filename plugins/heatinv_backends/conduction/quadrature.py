"""Points at which a load must be taken so that it brings its heat, however narrow it is beside the elements.

Each element is a box in its unit cube. A box is halved while Gauss's and Lobatto's rules disagree on it, or while
the load's bounds show that both may have missed something.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from heatinv.plugin import Quantity, Ranks
from heatinv_backends.breaks import events
from heatinv_backends.conduction.elements import NO_FUNCTIONS, Elements, Operator, in_batches

# On the error of all the boxes, as a share of the load's heat, by the elements' dimension. On a line points are
# cheap. Elsewhere Lobatto's rule errs far more than Gauss's, which is the one used.
_TOLERANCES = {1: 1e-7, 2: 2e-3, 3: 2e-3}
_WORTH_A_WARNING = 1e-2  # the same, once no more boxes may be added
_SUITS = 3  # the factor on that for a rule that was made for another load, and so had no chance to pass
# Elements over which the load changes by less than this share of its usual size can take it from their nodes.
_GENTLE = 0.25
# So can any whose rules disagree by less than the first share, if the nodes miss less of its heat than the second.
# The check of the grid then sees what error is left.
_SMOOTH = 0.1
_MISSED_BY_NODES = 3e-3
_HIDING = 2  # bounds that exceed a box's samples by this many times their spread, and the usual size, may hide a peak
_PERSISTS = 0.6  # the share of that excess which must be left when the box is cut into thirds
_BENT = 0.1  # of the greatest bend in a box: an axis with less is not worth halving
_NEAR_THE_WORST = 0.03  # boxes with this share of the worst one's error are halved with it, which saves rounds
_TIMES_AT_ONCE = 8  # for a whole batch of points, which bounds the memory
_MOST_NEW_BOXES = 20_000  # on each rank; every one adds points at which the load is taken at every time
_MOST_ROUNDS = 150  # each halves a box along one axis, so this reaches the rounding of three
# A load that moves is resolved at some times and checked between them, until that passes or there are too many.
_FIRST_TIMES = 4
_SWITCHES_WATCHED = 8
_MOST_TIMES = 600
_LATER_SLACK = 3  # the factor on the tolerance for that check


@dataclass(frozen=True, eq=False)
class Rule:
    """The heat that a load brings to the nodes is  spread @ load(points)."""

    points: np.ndarray
    spread: sparse.csr_array  # nodes by points
    interpolation: sparse.csr_array  # points by nodes, which gives the temperature there
    error: float  # as a share of the load's heat
    boxes: "_Boxes"

    @property
    def is_resolved(self) -> bool:
        return self.error <= _WORTH_A_WARNING


@dataclass(frozen=True, eq=False)
class _Boxes:
    """Each array has a row for each box."""

    parts: np.ndarray  # which Elements it is in
    elements: np.ndarray
    lows: np.ndarray
    widths: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "_Boxes":
        return _Boxes(*(getattr(self, own.name)[chosen] for own in fields(self)))

    def __len__(self) -> int:
        return len(self.parts)

    def __add__(self, other: "_Boxes") -> "_Boxes":
        return _Boxes(*(np.concatenate([getattr(self, own.name), getattr(other, own.name)]) for own in fields(self)))

    def halved(self, axes: np.ndarray) -> "_Boxes":
        step = np.eye(self.lows.shape[1])[axes] * self.widths / 2
        lower = _Boxes(self.parts, self.elements, self.lows, self.widths - step)
        return lower + _Boxes(self.parts, self.elements, self.lows + step, self.widths - step)


class _Verdicts(NamedTuple):
    """Boxes by times."""

    heats: np.ndarray  # ∫ load, by Gauss's rule
    sizes: np.ndarray  # ∫ |load|
    differences: np.ndarray  # from Lobatto's rule
    moments: np.ndarray  # the same for the first moments, in size; at a jump, one difference may vanish by chance
    hidden: np.ndarray  # the heat that both may have missed
    axes: np.ndarray  # one for each box, along which to halve it

    @property
    def errors(self) -> np.ndarray:
        return np.abs(self.differences) + self.moments + self.hidden


class Quadrature:
    """For one known load, on the `parts` of one site. Collective."""

    def __init__(
        self,
        load: Quantity,
        parts: Sequence[Elements],
        points: np.ndarray,
        ranks: Ranks,
        span: tuple[float, float],
        temperature: float,
    ) -> None:
        """`points` are those of all nodes, and `span` holds the record's first and last time.

        A load that depends on T is resolved at `temperature`.
        """
        self._load = load
        self._parts = parts
        self._ranks = ranks
        self._corners = np.concatenate([points[part.indices] for part in parts])
        self._temperature = temperature
        self._dimension = parts[0].dimension
        self._order = parts[0].degree + 3 if self._dimension == 1 else 3
        self._times = np.array(span[:1])
        if "t" in load.arguments:
            self._times = self._telling_times(*span)
        with self._ranks.together():
            sizes = np.abs(self._values(self._corners.mean(axis=1), self._times, at_edges=True))
        # The median resists an element whose centre happens to lie on a narrow spot.
        medians = self._ranks.gather(np.median(sizes, axis=0).max() if len(sizes) else np.inf)
        self._usual = min(medians)  # the load's usual size

    def _telling_times(self, start: float, end: float) -> np.ndarray:
        """Some even times, some between its switches, and that at which the load may be greatest."""
        switches = np.union1d([start, end], self._load.switches(start, end).mean(axis=1))
        between = (switches[:-1] + switches[1:]) / 2
        found = events(self._load, start, end)
        middles = (found[:-1] + found[1:]) / 2
        places = self._corners.reshape(-1, self._corners.shape[2])
        lows = np.min(self._ranks.gather(places.min(axis=0, initial=np.inf)), axis=0)
        highs = np.max(self._ranks.gather(places.max(axis=0, initial=-np.inf)), axis=0)
        greatest = middles[np.abs(self._bounds(lows, highs, middles)).max(axis=0).argmax()]
        return np.unique([*np.linspace(start, end, _FIRST_TIMES), *between[:_SWITCHES_WATCHED], greatest])

    def is_gentle(self) -> bool:
        """Whether the load changes little within every element. This is quick to tell."""
        corners = self._corners
        with self._ranks.together():
            low, high = self._bounds(corners.min(axis=1)[:, None], corners.max(axis=1)[:, None], self._times)
        return not self._ranks.sum(int((high - low > _GENTLE * self._usual).any()))

    def rule(self, size: int, test: Operator | None, nodes: tuple[np.ndarray, np.ndarray] | None) -> Rule | None:
        """On a space of `size` nodes. `test` stands for the shape functions, if the load is tested with others.

        `nodes` are the site's points and their measures. If the load's values there bring its heat, there is no rule.
        """
        whole = self._whole_elements()
        times = self._times
        verdicts = self._judged(whole, times)
        is_smooth = self._shares(verdicts._replace(hidden=0 * verdicts.hidden)).max() <= _SMOOTH
        most = len(whole) + _MOST_NEW_BOXES
        boxes, verdicts = self._refined(whole, verdicts, times, most)
        error = self._shares(verdicts).max()
        if nodes and is_smooth and error <= _WORTH_A_WARNING and self._missed(*nodes, verdicts) <= _MISSED_BY_NODES:
            return None
        while 1 < len(times) <= _MOST_TIMES and error <= _WORTH_A_WARNING:
            times = np.union1d(times, (times[:-1] + times[1:]) / 2)
            verdicts = self._judged(boxes, times)
            error = self._shares(verdicts).max()
            if error <= _LATER_SLACK * _TOLERANCES[self._dimension]:
                break
            if len(times) <= _MOST_TIMES:
                boxes, verdicts = self._refined(boxes, verdicts, times, most)
                error = self._shares(verdicts).max()
        return self._assembled(boxes, size, test, float(error))

    def sampling_warning(self, points: np.ndarray, measures: np.ndarray) -> str | None:
        """For a backend that takes the load only at these points: a warning if that misses some of its heat."""
        if self.is_gentle():
            return None
        whole = self._whole_elements()
        verdicts = self._judged(whole, self._times)
        _, verdicts = self._refined(whole, verdicts, self._times, len(whole) + _MOST_NEW_BOXES)
        missed = self._missed(points, measures, verdicts)
        if missed <= _WORTH_A_WARNING:
            return None
        return (
            f"{'.'.join(map(str, self._load.key))} is too narrow for this backend, which gets its heat wrong by "
            f"{missed:.0%}. Make it wider, or use galerkin or fenicsx, which integrate it."
        )

    def suits(self, rule: Rule) -> bool:
        """Whether a rule that was made for another load on these parts resolves this one too."""
        return bool(self._shares(self._judged(rule.boxes, self._times)).max() <= _SUITS * _WORTH_A_WARNING)

    def _whole_elements(self) -> _Boxes:
        counts = [len(part.indices) for part in self._parts]
        shape = (sum(counts), self._dimension)
        elements = np.concatenate([np.arange(count) for count in counts])
        return _Boxes(np.repeat(np.arange(len(counts)), counts), elements, np.zeros(shape), np.ones(shape))

    def _missed(self, points: np.ndarray, measures: np.ndarray, verdicts: _Verdicts) -> float:
        """The share of the load's heat by which its values at some points err. Not finite if it is singular at one."""
        with self._ranks.together():
            missed = measures @ self._raw_values(points, self._times) - verdicts.heats.sum(axis=0)
        greatest = self._ranks.sum(verdicts.sizes.sum(axis=0)).max()
        return float(np.abs(self._ranks.sum(missed)).max() / (greatest or 1.0))

    def _refined(self, boxes: _Boxes, verdicts: _Verdicts, times: np.ndarray, most: int) -> tuple[_Boxes, _Verdicts]:
        """Halve the worst boxes until the error is small at all these times, or there are `most` boxes."""
        ranks = self._ranks
        for _ in range(_MOST_ROUNDS):
            errs_too_much = self._shares(verdicts) > _TOLERANCES[self._dimension]
            if not errs_too_much.any() or ranks.sum(int(len(boxes) > most)):
                break
            errors = verdicts.errors
            worst = np.max(ranks.gather(errors.max(axis=0, initial=0)), axis=0)
            chosen = ((errors >= _NEAR_THE_WORST * worst) & errs_too_much).any(axis=1)
            halves = boxes[chosen].halved(verdicts.axes[chosen])
            boxes = boxes[~chosen] + halves
            pairs = zip(verdicts, self._judged(halves, times), strict=True)
            verdicts = _Verdicts(*(np.concatenate([old[~chosen], new]) for old, new in pairs))
        return boxes, verdicts

    def _shares(self, verdicts: _Verdicts) -> np.ndarray:
        """The error at each time, over the greatest heat. Along a spot's rim errors cancel, and so add in squares."""
        squares = verdicts.errors**2
        own = np.array([array.sum(axis=0) for array in (verdicts.differences, squares, verdicts.sizes)])
        difference, square, size = self._ranks.sum(own)
        errors = np.abs(difference) + 2 * np.sqrt(square)
        return errors / max(size.max(), errors.max()) if errors.any() else errors

    def _judged(self, boxes: _Boxes, times: np.ndarray) -> _Verdicts:
        with self._ranks.together():
            batches = in_batches(len(boxes), self._order**self._dimension * (len(times) // _TIMES_AT_ONCE + 1))
            found = [self._verdicts(boxes[batch], times) for batch in batches]
        return _Verdicts(*map(np.concatenate, zip(*found, strict=True)))

    def _verdicts(self, boxes: _Boxes, times: np.ndarray) -> _Verdicts:
        points, weights, _ = self._sampled(boxes, _gauss(self._order))
        inner = self._values(points, times)
        outer_points, outer_weights, _ = self._sampled(boxes, _lobatto(self._order))
        outer = self._values(outer_points, times, at_edges=True)
        heats = np.einsum("bp,bpt->bt", weights, inner)
        differences = heats - np.einsum("bp,bpt->bt", outer_weights, outer)
        inner_arms, outer_arms = (_in_cube(rule(self._order)[0], self._dimension) - 0.5 for rule in (_gauss, _lobatto))
        moments = inner_arms.T @ (weights[..., None] * inner) - outer_arms.T @ (outer_weights[..., None] * outer)
        peaks = self._hidden_peaks(outer_points, np.concatenate([inner, outer], axis=1), times)
        hidden = peaks * weights.sum(axis=1, keepdims=True)

        # Halve the longest axis along which the samples bend, so that a thin layer gets thin boxes and a rim does not.
        grid = (len(boxes), *[self._order] * self._dimension)
        values = outer.reshape(*grid, len(times))
        places = outer_points.reshape(*grid, outer_points.shape[-1])
        others = tuple(range(1, self._dimension + 2))
        bends = [np.abs(np.diff(values, 2, axis=axis)).sum(axis=others) for axis in others[:-1]]
        lengths = [(np.diff(places, axis=axis) ** 2).sum(axis=others) for axis in others[:-1]]
        is_hidden = hidden.max(axis=1) > np.abs(differences).max(axis=1)
        is_bent = (np.array(bends) >= _BENT * np.max(bends, axis=0)) | is_hidden
        axes = np.argmax(np.where(is_bent, lengths, -1), axis=0)
        sizes = np.einsum("bp,bpt->bt", weights, np.abs(inner))
        return _Verdicts(heats, sizes, differences, np.abs(moments).sum(axis=1), hidden, axes)

    def _hidden_peaks(self, corners: np.ndarray, seen: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Boxes by times: how far the load may rise above, or fall below, the values `seen` in each box.

        Bounds that are merely loose close in when the box is cut into thirds. Those of a real peak do not.
        """
        least = seen.min(axis=1)
        most = seen.max(axis=1)
        lows = corners.min(axis=1)
        highs = corners.max(axis=1)
        low, high = self._bounds(lows[:, None], highs[:, None], times)
        # Infinite bounds come from a removable pole, and tell nothing.
        excess = np.nan_to_num(np.maximum(high - most, least - low), posinf=0)
        least_peak = np.maximum(_GENTLE * np.maximum(most, -least), _HIDING * self._usual)
        suspects = excess > np.maximum(_HIDING * (most - least), least_peak)
        box, time = np.nonzero(suspects)
        thirds = (highs - lows)[box, None] / 3
        starts = lows[box, None] + thirds * _in_cube(np.arange(3), lows.shape[1])
        low, high = self._bounds(starts, starts + thirds, times[time, None])
        left = np.maximum(high.max(axis=1) - most[suspects], least[suspects] - low.min(axis=1))
        peaks = np.zeros(excess.shape)
        peaks[suspects] = np.where(left > np.maximum(_PERSISTS * excess, least_peak)[suspects], excess[suspects], 0)
        return peaks

    def _sampled(self, boxes: _Boxes, line: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A product of rules on a `line`, in each box: boxes by points, of the points, the weights and the places."""
        nodes, weights = (_in_cube(own, self._dimension) for own in line)
        places = boxes.lows[:, None] + boxes.widths[:, None] * nodes
        volumes = np.outer(boxes.widths.prod(axis=1), weights.prod(axis=1))
        points = None
        for number, part in enumerate(self._parts):
            own = boxes.parts == number
            elements = np.repeat(boxes.elements[own], len(nodes))
            table = part.at(elements, places[own].reshape(-1, self._dimension), NO_FUNCTIONS)
            dimensions = table.points.shape[1]
            points = np.zeros((*volumes.shape, dimensions)) if points is None else points
            points[own] = table.points.reshape(-1, len(nodes), dimensions)
            volumes[own] *= table.weights.reshape(-1, len(nodes))
        assert points is not None
        return points, volumes, places

    def _values(self, points: np.ndarray, times: np.ndarray, at_edges: bool = False) -> np.ndarray:
        """With the times along a new last axis. `at_edges` of elements, a load may be singular and yet have a sum."""
        if not at_edges and "T" not in self._load.arguments:
            return self._load(t=times, **_axes(points[..., None, :]))
        return np.nan_to_num(self._raw_values(points, times), posinf=0, neginf=0)

    def _raw_values(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Not checked against any range."""
        values, _ = self._load.with_slope("T", t=times, T=self._temperature, **_axes(points[..., None, :]))
        return values

    def _bounds(self, lows: np.ndarray, highs: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Between corners that have the dimensions last, and otherwise broadcast with the times."""
        ranges = {name: (low, _axes(highs)[name]) for name, low in _axes(lows).items()}
        return self._load.bounds(t=(times, times), T=(self._temperature, self._temperature), **ranges)

    def _assembled(self, boxes: _Boxes, size: int, test: Operator | None, error: float) -> Rule:
        points = []
        spreads = []
        interpolations = []
        for batch in in_batches(len(boxes), self._order**self._dimension):
            _, weights, places = self._sampled(boxes[batch], _gauss(self._order))
            for number, part in enumerate(self._parts):
                own = boxes.parts[batch] == number
                elements = np.repeat(boxes.elements[batch][own], weights.shape[1])
                table = part.at(elements, places[own].reshape(-1, self._dimension), 1 if test else 0)
                tests = test(table, elements) if test else table.values
                points.append(table.points)
                spreads.append(_rows(weights[own].reshape(-1, 1) * tests, part.indices[elements], size))
                interpolations.append(_rows(table.values, part.indices[elements], size))
        spread = sparse.csr_array(sparse.vstack(spreads).T)
        return Rule(np.vstack(points), spread, sparse.vstack(interpolations, format="csr"), error, boxes)


def _in_cube(on_line: np.ndarray, dimension: int) -> np.ndarray:
    """All the points of a grid, by its dimensions."""
    return np.array(list(product(on_line, repeat=dimension)))


def _axes(points: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))


def _rows(values: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    count, width = values.shape
    return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(count + 1) * width), (count, size))


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The same with nodes at both ends."""
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1], np.sort(polynomial.deriv().roots().real), [1]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)
