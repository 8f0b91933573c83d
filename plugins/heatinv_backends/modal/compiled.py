"""The marches of `decay` and `stages` by compiled loops, for a long record. Importing this module loads numba.

Both sample a signal once between two of its own breaks, however many readings lie there.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from heatinv.plugin import Axis
from heatinv_backends.breaks import sampling
from heatinv_backends.modal import kernels
from heatinv_backends.modal.kernels import Pieces
from heatinv_backends.modal.signals import Signal

_PIECES_AT_ONCE = 4096  # whose samples stay in the cache


def terms_at(rates: np.ndarray, signal: Signal, edges: np.ndarray, state: np.ndarray) -> np.ndarray:
    """From `state` at the first edge: the later edges, by the modes and then the signal's derivatives, by signals."""
    inner = signal.breaks[signal.breaks.searchsorted(edges[0], "right") : signal.breaks.searchsorted(edges[-1])]
    pieces = _sampled(signal.function, np.concatenate([edges[:1], inner, edges[-1:]]), signal.degree)
    terms = np.empty((len(edges) - 1, len(rates) + signal.degree + 1, signal.width))
    kernels.march(rates, pieces, edges, np.array(state, float, order="C"), terms)
    return terms


def spline_responses(
    rates: np.ndarray,
    paths: np.ndarray,
    axis: Axis,
    windows: list[slice],
    grid: np.ndarray,
    times: np.ndarray,
    rows: list[slice],
    forgotten: float,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each stage, from rest: the response as times by outputs by its window's splines, and the modes by those.

    The `grid` holds the start, the `times` and the breaks, and must lie within the axis. A reading at the start is
    left at zero. `paths` are as in `kernels.march_splines`, and a mode that decays by `forgotten` in a step is fast.
    """
    order = np.argsort(rates)
    back = np.argsort(order)
    rates = rates[order]
    paths = np.ascontiguousarray(np.vstack([paths[:-2][order], paths[-2:]]))
    pieces = _sampled(lambda at: axis.local(at)[1], np.array(axis.breaks, float), axis.degree)
    edge_of_time = grid.searchsorted(times)
    row_of_edge = np.full(len(grid), -1)
    row_of_edge[edge_of_time] = np.arange(len(times)) - np.repeat(
        [own.start for own in rows], [own.stop - own.start for own in rows]
    )
    ends = np.append(0, edge_of_time[[own.stop - 1 for own in rows]])
    shortest = np.minimum.reduceat(np.append(np.diff(grid), np.inf), ends[:-1])
    slow_counts = rates.searchsorted(forgotten / shortest).tolist()
    for (first, last), own, window, slow in zip(pairwise(ends.tolist()), rows, windows, slow_counts, strict=True):
        functions = window.stop - window.start
        responses = np.zeros((own.stop - own.start, paths.shape[1], functions))
        state = np.empty((len(rates), functions))
        edges = grid[first : last + 1]
        step_rows = row_of_edge[first + 1 : last + 1]
        kernels.march_splines(rates, slow, paths, pieces, edges, step_rows, window.start, responses, state)
        yield responses, state[back]


def _sampled(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, degree: int) -> Pieces:
    nodes, to_powers = sampling(degree)
    blocks = []
    for first in range(0, len(edges) - 1, _PIECES_AT_ONCE):
        own = edges[first : first + _PIECES_AT_ONCE + 1]
        samples = function((own[:-1] + np.diff(own) * nodes[:, None]).ravel())
        powers = to_powers @ samples.reshape(len(nodes), -1)
        blocks.append(powers.reshape(len(nodes), len(own) - 1, -1).swapaxes(0, 1))
    return Pieces(edges, np.ascontiguousarray(np.concatenate(blocks)))
