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
from heatinv.fit.priors.penalty import Block
from heatinv.model.covariance import Covariance
from heatinv.model.jacobian import Jacobian
from heatinv.model.linearised import Solution
from heatinv.model.qr import triangle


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
        members = [groups == group for group in range(count - penalties)]
        for stage, block, after in zip(jacobian.stages, blocks, following, strict=True):
            times, start = slice(start, start + len(stage.response)), start + len(stage.response)
            width, held = stage.response.shape[2], len(stage.columns)
            old = _among(stage.columns, inherited)
            order = old.argsort(kind="stable")
            place = np.concatenate([order.argsort(), np.arange(held, width + 1)])
            parts = [block.rows]
            for member in members:
                used = (scales[times] > 0) & member
                readings = np.concatenate([stage.response[used], targets[times][used][:, None]], axis=1)
                readings *= scales[times][used][:, None]
                parts.append(triangle(readings) if len(readings) > width + 1 else readings)
            height = sum(map(len, parts))
            rows, spectra, end = np.zeros((height, width + 1), order="F"), np.zeros((count, height)), 0
            for number, part in enumerate(parts):
                own, end = slice(end, end + len(part)), end + len(part)
                rows[own, place[: part.shape[1]]] = part
                spectra[penalties + number - 1 if number else slice(penalties), own] = 1 if number else block.spectra
            kept, transition = place[:held][_among(stage.columns, after)], stage.transition[:, place[:-1].argsort()]
            self._links.append(_Link(stage.columns[order], held - int(old.sum()), rows, spectra, kept, transition))
            inherited = stage.columns

    def solve(self, precisions: np.ndarray) -> Solution:
        factors = self._eliminate(precisions)
        coefficients, pivots, windows = np.zeros(self.size), np.ones(self.size), []
        misfits, leverages = np.zeros(len(precisions)), np.zeros(len(precisions))
        # The inherited variables: a square root of their covariance, with their mean as a last column.
        inherited = np.zeros((0, 1))
        for link in self._links:
            new, factor = link.new, factors.pop()
            local = np.zeros((new + len(inherited), new + inherited.shape[1]))
            local[new:, new:] = inherited
            if new:
                side = factor[:, new:-1] @ -inherited
                side[:, -1] += factor[:, -1]
                local[:new, :new] = _regular(*lapack.dtrtri(factor[:, :new]))
                local[:new, new:] = _regular(*lapack.dtrtrs(factor[:, :new], side))
                coefficients[link.columns[:new]], pivots[link.columns[:new]] = local[:new, -1], factor.diagonal()
            seen = link.rows[:, :-1] @ local
            misfits += link.spectra @ (seen[:, -1] - link.rows[:, -1]) ** 2
            leverages += link.spectra @ np.vecdot(seen[:, :-1], seen[:, :-1])
            windows.append((link.columns, local[: len(link.columns), :-1].copy()))
            passed = np.concatenate([local[link.kept], link.transition @ local])
            inherited = np.concatenate([triangle(passed[:, :-1].T).T, passed[:, -1:]], axis=1)
        if not np.isfinite(misfits).all():
            raise ComputationError("the fit overflowed. Check the sizes and units of the case's values")
        log_determinant = 2 * np.log(np.abs(pivots)).sum()
        return Solution(
            coefficients, Covariance(windows), log_determinant, precisions * misfits, precisions * leverages
        )

    def minimise(self, precisions: np.ndarray, springs: Springs | None) -> np.ndarray:
        """The coefficients alone."""
        coefficients, inherited = np.zeros(self.size), np.zeros(0)
        for link, factor in zip(self._links, self._eliminate(precisions, springs)[::-1], strict=True):
            new, side = link.new, factor[:, -1] - factor[:, link.new : -1] @ inherited
            solved = _regular(*lapack.dtrtrs(factor[:, :new], side)) if new else side
            coefficients[link.columns[:new]] = solved
            local = np.concatenate([solved, inherited])
            inherited = np.concatenate([local[link.kept], link.transition @ local])
        return coefficients

    def _eliminate(self, precisions: np.ndarray, springs: Springs | None = None) -> list[np.ndarray]:
        """Each stage's equations for its new coefficients, the last stage first."""
        factors = []
        future = np.zeros((0, len(self._links[-1].transition) + 1))  # the root of the cost still to come
        for link in reversed(self._links):
            new, kept = link.new, len(link.kept)
            first = 0 if springs is None else new
            last = first + len(link.rows)
            rows = np.zeros((last + len(future), link.rows.shape[1]), order="F")
            if springs is not None:
                roots = np.sqrt(springs.stiffness[link.columns[:new]])
                rows[:new, :new], rows[:new, -1] = np.diag(roots), roots * springs.anchors[link.columns[:new]]
            np.multiply(link.rows, np.sqrt(precisions @ link.spectra)[:, None], out=rows[first:last])
            rows[last:, :-1], rows[last:, -1] = future[:, kept:-1] @ link.transition, future[:, -1]
            rows[last:, link.kept] += future[:, :kept]
            factor = triangle(rows)
            factors.append(factor[:new].copy("F"))
            future = factor[new : factor.shape[1] - 1, new:]
        return factors


def _among(items: np.ndarray, sorted_others: np.ndarray) -> np.ndarray:
    return sorted_others.searchsorted(items, "right") > sorted_others.searchsorted(items)


def _regular(solved: np.ndarray, singular: int) -> np.ndarray:
    if singular:
        raise ComputationError("the fit's equations are singular")
    return solved
