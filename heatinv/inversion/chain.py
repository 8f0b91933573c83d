"""Penalised least squares along a chain of stages, in time and memory linear in their number.

A backward sweep eliminates each stage's new coefficients in terms of what it inherits, and a forward sweep
recovers them with their covariance. Both work on square roots (QR), because heavy smoothing and nearly exact data
square the condition number beyond double precision in the normal equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from heatinv.errors import ComputationError
from heatinv.inversion.covariance import Covariance
from heatinv.inversion.jacobian import Jacobian
from heatinv.inversion.penalty import Block


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimum at one set of precisions. `misfits` and `leverages` have an entry for each precision."""

    coefficients: np.ndarray
    covariance: Covariance
    log_determinant: float
    misfits: np.ndarray  # its weighted sum of squares
    leverages: np.ndarray  # how many coefficients it determines


class Springs(NamedTuple):
    """Adds the sum of stiffness × (coefficient - anchor)² to the objective."""

    stiffness: np.ndarray
    anchors: np.ndarray


@dataclass(frozen=True, eq=False)
class _Link:
    """A stage with its variables in the order: new coefficients, inherited coefficients, inherited state."""

    columns: np.ndarray  # the new ones, then the inherited ones
    new: int
    rows: np.ndarray  # of readings and of the penalty; the last column is the right-hand side
    spectra: np.ndarray  # how each precision weighs each row
    kept: np.ndarray  # the variables that the next stage inherits
    transition: np.ndarray


class Chain:
    """Minimises the sum over readings and penalty rows of precision × residual².

    The precisions are those of the penalty's `blocks`, followed by one for each noise group. `scales` holds each
    reading's reciprocal deviation at a precision of one, or zero if it is not fitted, and `groups` each sensor's group.
    """

    def __init__(
        self, jacobian: Jacobian, targets: np.ndarray, scales: np.ndarray, groups: np.ndarray, blocks: Sequence[Block]
    ) -> None:
        self.size = jacobian.size
        self._links = []
        penalties, count = len(blocks[0].spectra), len(blocks[0].spectra) + groups.max() + 1
        inherited, start = np.zeros(0, int), 0
        following = [*(stage.columns for stage in jacobian.stages[1:]), inherited]
        for stage, block, after in zip(jacobian.stages, blocks, following, strict=True):
            times, start = slice(start, start + len(stage.response)), start + len(stage.response)
            width = stage.response.shape[2]
            rows = [np.pad(block.rows, ((0, 0), (0, width + 1 - len(stage.columns))))]
            spectra = [np.pad(block.spectra, ((0, count - penalties), (0, 0)))]
            for group in range(count - penalties):
                used = (scales[times] > 0) & (groups == group)
                readings = np.column_stack([stage.response[used], targets[times][used]]) * scales[times][used][:, None]
                rows.append(triangle(readings) if len(readings) > width + 1 else readings)
                spectra.append(np.repeat(np.eye(count)[:, [penalties + group]], len(rows[-1]), axis=1))
            old = _among(stage.columns, inherited)
            order = np.concatenate([np.flatnonzero(~old), np.flatnonzero(old), np.arange(len(old), width + 1)])
            place = np.argsort(order)
            self._links.append(
                _Link(
                    stage.columns[order[: len(old)]],
                    int((~old).sum()),
                    np.vstack(rows)[:, order],
                    np.hstack(spectra),
                    place[: len(old)][_among(stage.columns, after)],
                    stage.transition[:, order[:-1]],
                )
            )
            inherited = stage.columns

    def solve(self, precisions: np.ndarray) -> Solution:
        factors = self._eliminate(precisions)
        coefficients, windows = np.zeros(self.size), []
        misfits, leverages, log_determinant = np.zeros(len(precisions)), np.zeros(len(precisions)), 0.0
        # The inherited variables: a square root of their covariance, with their mean as a last column.
        inherited = np.zeros((0, 1))
        for link, factor in zip(self._links, factors, strict=True):
            new = link.new
            local = np.zeros((new + len(inherited), new + inherited.shape[1]))
            local[new:, new:] = inherited
            if new:
                side = np.hstack([np.eye(new), -factor[:, new:-1] @ inherited])
                side[:, -1] += factor[:, -1]
                local[:new] = _back_substitute(factor[:, :new], side)
                log_determinant += 2 * np.log(np.abs(np.diagonal(factor))).sum()
            seen = link.rows[:, :-1] @ local
            misfits += link.spectra @ (seen[:, -1] - link.rows[:, -1]) ** 2
            leverages += link.spectra @ np.einsum("ij,ij->i", seen[:, :-1], seen[:, :-1])
            coefficients[link.columns[:new]] = local[:new, -1]
            windows.append((link.columns, local[: len(link.columns), :-1].copy()))
            passed = np.vstack([local[link.kept], link.transition @ local])
            inherited = np.column_stack([triangle(passed[:, :-1].T).T, passed[:, -1]])
        if not np.isfinite(misfits).all():
            raise ComputationError("the fit overflowed. Check the sizes and units of the case's values")
        return Solution(
            coefficients, Covariance(windows), log_determinant, precisions * misfits, precisions * leverages
        )

    def minimise(self, precisions: np.ndarray, springs: Springs | None) -> np.ndarray:
        """The coefficients alone."""
        coefficients, inherited = np.zeros(self.size), np.zeros(0)
        for link, factor in zip(self._links, self._eliminate(precisions, springs), strict=True):
            new = link.new
            solved = (
                _back_substitute(factor[:, :new], factor[:, -1] - factor[:, new:-1] @ inherited) if new else np.zeros(0)
            )
            coefficients[link.columns[:new]] = solved
            local = np.concatenate([solved, inherited])
            inherited = np.concatenate([local[link.kept], link.transition @ local])
        return coefficients

    def _eliminate(self, precisions: np.ndarray, springs: Springs | None = None) -> list[np.ndarray]:
        factors = []
        future = np.zeros((0, len(self._links[-1].transition) + 1))  # the root of the cost still to come
        for link in reversed(self._links):
            new, kept = link.new, len(link.kept)
            carried = np.column_stack([future[:, kept:-1] @ link.transition, future[:, -1]])
            carried[:, link.kept] += future[:, :kept]
            rows = [link.rows * np.sqrt(precisions @ link.spectra)[:, None], carried]
            if springs is not None:
                stiffness, anchors = (array[link.columns[:new]] for array in springs)
                rows.insert(
                    0, np.sqrt(stiffness)[:, None] * np.column_stack([np.eye(new, link.rows.shape[1] - 1), anchors])
                )
            factor = triangle(np.vstack(rows))
            factors.append(factor[:new].copy())
            future = factor[new : factor.shape[1] - 1, new:]
        return factors[::-1]


def _among(items: np.ndarray, sorted_others: np.ndarray) -> np.ndarray:
    return np.searchsorted(sorted_others, items, "right") > np.searchsorted(sorted_others, items)


def triangle(matrix: np.ndarray) -> np.ndarray:
    """R of the QR factorisation."""
    size = min(matrix.shape)
    if size == 0:
        return matrix[:0]
    return np.triu(lapack.dgeqrt(min(size, 32), matrix)[0][:size])


def _back_substitute(factor: np.ndarray, side: np.ndarray) -> np.ndarray:
    solved, singular = lapack.dtrtrs(factor, side)
    if singular:
        raise ComputationError("the fit's equations are singular")
    return solved
