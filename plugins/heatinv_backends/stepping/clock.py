"""The times between which steps are taken."""

import numpy as np

from heatinv.plugin import ComputationError
from heatinv_backends.conduction.space import coordinates, scouts
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.modal.signals import own_breaks, resolve, sampler
from heatinv_backends.stepping.march import History

_MOST_STEPS = 5_000_000
_FEWEST_STEPS = 16


class Clock:
    """Shared by a problem's models on all grids, so that their difference is the grid's error alone.

    It only ever gains times. Within a fit the steps then stay put, and the readings are smooth in the unknowns.
    """

    def __init__(self, steps: int | None = None) -> None:
        """With `steps`, there are that many between any two readings or breaks, and the error is not controlled."""
        self.fixed, self.edges = steps, np.zeros(0)
        self.spent = False  # more steps were found not to help
        self.latest: tuple[np.ndarray, History] | None = None  # of a line's nodes, for the next grid to guess from

    def wind(self, balance: Balance) -> None:
        """Start with the readings' times, the tables' breaks, and enough times to see what each expression does."""
        if len(self.edges):
            return
        problem, space = balance.problem, balance.space
        start, times, marks = problem.start, problem.readings.times, [np.zeros(0)]
        for quantity in problem.quantities.values():
            if "t" not in quantity.arguments or quantity.unknown:
                continue
            if (rows := getattr(quantity.value, "rows", None)) is not None:
                marks.append(rows[:, 0])
            elif not self.fixed:
                where = coordinates(scouts(space.points[balance.nodes_of(quantity)], 16, space.ranks))
                history = sampler(quantity, "t", where | {"T": balance.typical_temperature})
                for found in (
                    resolve(quantity, history, start, times[-1], 1e-3, 2**16, "t"),
                    own_breaks(quantity, "t", start, times[-1]),
                ):
                    # Only what is brief: the even breaks that it starts from would halve the steps of a long record.
                    brief = np.diff(found) < (times[-1] - start) / 17
                    marks += [found[:-1][brief], found[1:][brief]]
        edges, inner = np.union1d(start, times), np.unique(np.concatenate(marks))
        inner = inner[(inner > start) & (inner < times[-1])]
        after = np.searchsorted(edges, inner)
        apart = np.minimum(edges[after] - inner, inner - edges[after - 1]) > 1e-9 * (edges[after] - edges[after - 1])
        self.edges = np.union1d(edges, inner[apart])
        lengths = np.diff(self.edges)
        self.edges = divided(self.edges, self.fixed or np.ceil(lengths / lengths.sum() * _FEWEST_STEPS - 1e-6).clip(1))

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
