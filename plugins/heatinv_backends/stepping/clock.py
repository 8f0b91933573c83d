"""The times between which steps are taken."""

import numpy as np

from heatinv.plugin import ComputationError, Parameters, Quantity
from heatinv_backends.breaks import SCAN, own_breaks, resolve, sampler
from heatinv_backends.conduction.formulas import shape_of
from heatinv_backends.conduction.space import coordinates, scouts
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.stepping.march import History

_MOST_STEPS = 5_000_000
_FEWEST_STEPS = 16
_WATCHED = 16  # points on each rank at which an expression's history is searched
_LOCATING = 1e-3  # a tolerance on that history which is enough to put steps where it changes
# `resolve` starts from 16 even pieces, which would halve the steps of a long record. Only briefer ones mark an event.
_BRIEF = 1 / 17
_SAME_TIME = 1e-9  # a mark within this share of a step from one of its ends is that end
_ROUNDING = 1e-6  # of a number of steps
# A switch gets a step of its own, so that no longer step has a stage on the wrong side of it. That step lasts this
# share of the time to the nearest reading or switch on either side, which is then the error in the heat.
_ACROSS_A_SWITCH = 1e-6


class Clock:
    """Shared by a problem's models on all grids, so that their difference is the grid's error alone.

    It only ever gains times. Within a fit the steps then stay put, and the readings are smooth in the unknowns.
    """

    def __init__(self, steps: int | None = None) -> None:
        """With `steps`, there are that many between any two readings or breaks, and the error is not controlled."""
        self.fixed = steps
        self.edges = np.zeros(0)
        self.spent = False  # more steps were found not to help
        self.latest: tuple[np.ndarray, History] | None = None  # of a line's nodes, for the next grid to guess from

    def wind(self, balance: Balance, parameters: Parameters | None = None) -> None:
        """Start with the readings' times, the tables' breaks, and enough times to see what each expression does."""
        if len(self.edges):
            return
        problem = balance.problem
        edges = np.union1d(problem.start, problem.readings.times)
        start, end = edges[[0, -1]]
        marks = [np.array([start + problem.initial.period] if problem.initial and problem.initial.period else [])]
        brackets = [np.zeros((0, 2))]
        for quantity in problem.quantities.values():
            shape = shape_of(quantity, parameters, parameters.guess) if parameters else quantity
            if "t" not in shape.arguments or shape.unknowns:
                continue
            brackets.append(shape.switches(start, end))
            marks += _table_times(shape)
            if isinstance(shape.value, str) and not self.fixed:
                points = balance.space.points[balance.nodes_of(quantity)]
                where = coordinates(scouts(points, _WATCHED, balance.space.ranks))
                marks += _brief_events(shape, where | {"T": balance.typical_temperature}, start, end)
        switches = _widened(np.vstack(brackets), edges)
        edges = np.union1d(edges, _apart_from(edges, _outside(switches, np.unique(np.concatenate(marks)))))
        lengths = np.diff(edges)
        self.edges = divided(edges, self.fixed or np.ceil(lengths / lengths.sum() * _FEWEST_STEPS - _ROUNDING).clip(1))
        self.edges = np.union1d(self.edges, switches.clip(start, end))

    def divide(self, pieces: np.ndarray) -> None:
        if pieces.sum() > _MOST_STEPS:
            raise ComputationError(
                f"following the temperature would take over {_MOST_STEPS:,} steps; state a larger `noise`"
            )
        self.edges = divided(self.edges, pieces)


def divided(edges: np.ndarray, pieces: np.ndarray | int) -> np.ndarray:
    """Each step cut into equal pieces; the old edges stay exactly."""
    counts = np.broadcast_to(pieces, len(edges) - 1).astype(int)
    owner = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    return np.append(edges[owner] + np.diff(edges)[owner] * place / counts[owner], edges[-1])


def _table_times(quantity: Quantity) -> list[np.ndarray]:
    """The rows of its tables of time."""
    tables = [own.value for own in (quantity, *quantity.operands.values()) if "t" in own.arguments]
    return [table.rows[:, 0] for table in tables if hasattr(table, "rows")]


def _brief_events(
    quantity: Quantity, where: dict[str, np.ndarray | float], start: float, end: float
) -> list[np.ndarray]:
    """The ends of the brief pieces that an expression's history needs."""
    at_watched = resolve(quantity, sampler(quantity, "t", where), start, end, _LOCATING, SCAN, "t")
    marks = []
    for breaks in (at_watched, own_breaks(quantity, "t", start, end)):
        is_brief = np.diff(breaks) < _BRIEF * (end - start)
        marks += [breaks[:-1][is_brief], breaks[1:][is_brief]]
    return marks


def _widened(brackets: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The steps across some switches, as sorted rows of a beginning and an end."""
    if not len(brackets):
        return brackets
    lows, highs = np.sort(brackets, axis=0).T
    widths = highs - lows
    times = np.union1d(edges, lows)
    # A reading or another switch that is as near as the bracket is wide is at this very switch.
    padded = np.concatenate([[-np.inf], times, [np.inf]])
    before = padded[np.searchsorted(padded, lows - 2 * widths) - 1]
    after = padded[np.searchsorted(padded, highs + 2 * widths)]
    margins = _ACROSS_A_SWITCH * np.minimum(lows - before, after - highs)
    # Switches at one time share a step.
    is_first = np.append(True, lows[1:] > highs[:-1] + widths[:-1])
    return np.column_stack([(lows - margins)[is_first], (highs + margins)[np.roll(is_first, -1)]])


def _outside(spans: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The marks that lie in none of the sorted spans."""
    return marks[np.searchsorted(spans.ravel(), marks) % 2 == 0]


def _apart_from(edges: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The marks that lie within the edges, and on none."""
    marks = marks[(marks > edges[0]) & (marks < edges[-1])]
    after = np.searchsorted(edges, marks)
    distances = np.minimum(edges[after] - marks, marks - edges[after - 1])
    return marks[distances > _SAME_TIME * (edges[after] - edges[after - 1])]
