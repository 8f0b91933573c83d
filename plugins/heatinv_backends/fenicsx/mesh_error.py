"""The error that a user's mesh leaves in the readings, found by solving at another degree."""

from collections.abc import Callable

import numpy as np

from heatinv.plugin import Problem
from heatinv_backends.accuracy import bearable, largest_gap, too_coarse
from heatinv_backends.fenicsx.space import MeshSpace

MESH_SHARE = 1e-3  # the bearable error, as a share of the signal, where no noise is known
_SAFETY = 3  # an extrapolated error is trusted only if it is this many times below the bearable one
# By dimension, the most unknowns for which solving again at the next degree is affordable.
_LARGEST_RECHECK = {1: 100_000, 2: 60_000, 3: 25_000}


def mesh_warning(
    problem: Problem,
    space: MeshSpace,
    predicted: np.ndarray,
    noise: np.ndarray,
    predict_at: Callable[[int], np.ndarray],
    table: str,
) -> str | None:
    """A warning if the mesh is too coarse or was not checked. `table` says where the user can set the degree.

    `predict_at` gives the readings at another degree. With g their gap to the degree below p, which is cheap, the
    error is about g (g / signal)^(1/p), since relative errors go as the cells' size to the power p + 1. The degree
    above is asked only if that leaves doubt.
    """
    degree = space.degree
    limits = bearable(problem, predicted, noise, MESH_SHARE)
    errors = np.full(len(noise), np.inf)
    if degree > 1:
        gap = largest_gap(problem, predict_at(degree - 1), predicted)
        errors = gap * (gap / problem.readings.span(predicted)) ** (1 / degree)
    what = "The mesh may be"
    if (errors > limits / _SAFETY).any() and space.sharing.total <= _LARGEST_RECHECK[space.dimension]:
        errors = largest_gap(problem, predict_at(degree + 1), predicted)
        what = "The mesh is"
    if not np.isfinite(errors).all():
        return "The error of so large a mesh of degree 1 was not checked. Compare a run at degree 2."
    remedy = f"Refine it near the sensors and the heated faces, or raise `degree` under {table}."
    return too_coarse(problem, errors, noise, limits, what, remedy)
