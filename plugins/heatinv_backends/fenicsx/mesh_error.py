"""The error that a mesh leaves in the readings, found by solving at another degree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatinv.plugin import Problem
from heatinv_backends.accuracy import largest_gap
from heatinv_backends.fenicsx.space import MeshSpace

MESH_SHARE = 1e-3  # the bearable error, as a share of the signal, where no noise is known
_SAFETY = 3  # an extrapolated error is trusted only if it is this many times below the bearable one
# By dimension, the most unknowns for which solving again at the next degree is affordable.
_LARGEST_RECHECK = {1: 100_000, 2: 60_000, 3: 25_000}


class MeshError(NamedTuple):
    """Each sensor's greatest error; infinite where it is not known."""

    errors: np.ndarray
    is_measured: bool  # against a better solution, and not extrapolated from a worse one
    calibration: float = 1.0  # the measured error over the extrapolated one, on this mesh or a coarser one like it


def mesh_error(
    problem: Problem,
    space: MeshSpace,
    predicted: np.ndarray,
    limits: np.ndarray,
    predict_at: Callable[[int], np.ndarray],
    calibration: float = 1.0,
) -> MeshError:
    """The error of `predicted`, known well enough to hold it against `limits`.

    `predict_at` gives the readings at another degree. With g their gap to the degree below p, which is cheap, the
    error is about g (g / signal)^(1/p), since relative errors go as the cells' size to the power p + 1. The degree
    above is asked only if that leaves doubt. Where it is too dear, the `calibration` of a coarser mesh corrects the
    estimate.
    """
    degree = space.degree
    errors = np.full(len(limits), np.inf)
    if degree > 1:
        gap = largest_gap(problem, predict_at(degree - 1), predicted)
        errors = gap * (gap / problem.readings.span(predicted)) ** (1 / degree)
    if (errors > limits / _SAFETY).any() and space.sharing.total <= _LARGEST_RECHECK[space.dimension]:
        measured = largest_gap(problem, predict_at(degree + 1), predicted)
        calibration = (measured / limits).max() / (errors / limits).max() if degree > 1 else 1.0
        return MeshError(measured, True, calibration)
    return MeshError(calibration * errors, False, calibration)


def error_from_coarser(gap: np.ndarray, coarse: MeshSpace, fine: MeshSpace) -> np.ndarray:
    """Richardson's e = gap / (r² − 1) for the finer of two meshes whose sizes are in the ratio r.

    Errors fall at least as the square of the size, unless the field is singular.
    """
    ratio = (fine.sharing.total / coarse.sharing.total) ** (1 / fine.dimension)
    return gap / (ratio**2 - 1) if ratio > 1 else np.full(len(gap), np.inf)
