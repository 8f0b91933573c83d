"""The loops over neighbours in time, rows and columns, compiled. Each passes through its arrays once.

A `Box` is a part of such an array: a row for each axis, with its first index and the one after its last.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from heatinv_jit.kernels import Integers, kernel, subroutine

Box = Annotated[np.ndarray, types.int64[:, ::1]]
Line = Annotated[np.ndarray, types.float32[::1]]
Volume = Annotated[np.ndarray, types.float32[:, :, ::1]]


@subroutine
def _first_neighbour(index: int, ends: np.ndarray, width: int) -> int:
    """Of `width` around an index. Near an end, they are the first or the last so many."""
    return min(max(index - width // 2, ends[0]), ends[1] - width)


@kernel
def local_energies(
    coefficients: Volume,
    noise: Line,
    band: Box,
    first: int,
    last: int,
    widths: Integers,
    threshold: float,
    energies: Volume,
) -> tuple[np.ndarray, np.ndarray]:
    """For the instants of a band from `first` until `last`: the mean of coefficient² / noise around each coefficient.

    `noise` is a variance for each instant. Returns for each column the count of the coefficients whose energy is below
    `threshold`, and the sum of their own squares over the noise.
    """
    left, right = band[2]
    count = right - left
    reach = widths[2] // 2
    inner = count - widths[2] + 1
    neighbours = widths[0] * widths[1] * widths[2]
    sums = np.empty(count, np.float32)
    quiet_counts = np.zeros(count)
    quiet_squares = np.zeros(count)
    for instant in range(first, last):
        earliest = _first_neighbour(instant, band[0], widths[0])
        for row in range(band[1, 0], band[1, 1]):
            top = _first_neighbour(row, band[1], widths[1])
            sums[:] = 0
            for near_instant in range(earliest, earliest + widths[0]):
                weight = np.float32(1 / (neighbours * noise[near_instant]))
                for near_row in range(top, top + widths[1]):
                    near = coefficients[near_instant, near_row, left:right]
                    for c in range(count):
                        sums[c] += weight * near[c] * near[c]

            energy = energies[instant, row, left:right]
            middle = energy[reach : reach + inner]
            middle[:] = 0
            for shift in range(widths[2]):
                shifted = sums[shift:]
                for c in range(inner):
                    middle[c] += shifted[c]
            energy[:reach] = middle[0]
            energy[reach + inner :] = middle[inner - 1]

            own = coefficients[instant, row, left:right]
            weight = np.float32(1 / noise[instant])
            for c in range(count):
                is_quiet = 1.0 if energy[c] < threshold else 0.0
                quiet_counts[c] += is_quiet
                quiet_squares[c] += is_quiet * (weight * own[c] * own[c])
    return quiet_counts, quiet_squares


class Rule(NamedTuple):
    """How one band is shrunk. `shrinkage` explains the numbers."""

    band: Box
    coarser: Box  # the next coarser band along each axis; empty if there is none
    decays: Line  # along each axis, the share of that band's variance which may hide in this one
    noise: Line  # a variance for each instant
    passed: Line  # for each instant, the share of a true coefficient that has come through
    threshold: float
    faint: float
    unmistakable: float
    most_hidden: float


@subroutine
def _nearest(index: int, ends: np.ndarray, coarser: np.ndarray) -> int:
    """The index in a coarser band of the same place."""
    return coarser[0] + int((index - ends[0] + 0.5) * (coarser[1] - coarser[0]) / (ends[1] - ends[0]))


@subroutine
def _heed(signals: np.ndarray, decay: float, likely: np.ndarray, hidden: np.ndarray) -> None:
    """Take a row of a coarser band's signals into the greatest of them, and into the least that they may hide."""
    for c in range(len(likely)):
        likely[c] = max(likely[c], signals[c])
        hidden[c] = min(hidden[c], decay * signals[c])


@kernel
def shrink_band(coefficients: Volume, rule: Rule, first: int, last: int, signals: Volume, variances: Volume) -> None:
    """For the instants of a band from `first` until `last`. `signals` holds their local energies, and then their S.

    The coarser bands must be done. `variances` is filled unless it is empty.
    """
    band = rule.band
    coarser = rule.coarser
    has_coarser = coarser[:, 1] > coarser[:, 0]
    left, right = band[2]
    count = right - left
    coarser_columns = np.array([_nearest(column, band[2], coarser[2]) for column in range(left, right)])
    gathered = np.empty(count, np.float32)
    likely = np.empty(count, np.float32)
    hidden = np.empty(count, np.float32)
    kept = np.empty(count, np.float32)
    least_likely = np.float32(0 if has_coarser.any() else np.inf)
    threshold = np.float32(rule.threshold)
    faint = np.float32(rule.faint)
    unmistakable = np.float32(rule.unmistakable)
    for instant in range(first, last):
        noise = rule.noise[instant]
        unresolved = noise / rule.passed[instant]
        for row in range(band[1, 0], band[1, 1]):
            likely[:] = least_likely
            hidden[:] = rule.most_hidden * unresolved
            if has_coarser[0]:
                _heed(signals[_nearest(instant, band[0], coarser[0]), row, left:right], rule.decays[0], likely, hidden)
            if has_coarser[1]:
                _heed(signals[instant, _nearest(row, band[1], coarser[1]), left:right], rule.decays[1], likely, hidden)
            if has_coarser[2]:
                for c in range(count):
                    gathered[c] = signals[instant, row, coarser_columns[c]]
                _heed(gathered, rule.decays[2], likely, hidden)

            signal = signals[instant, row, left:right]
            own = coefficients[instant, row, left:right]
            for c in range(count):
                # S / N rises from nothing at the threshold, and is near its likeliest, energy − 1, from twice that on.
                energy = max(signal[c], threshold)
                ratio = max(energy - threshold * threshold / energy, faint)
                # Detail seldom outgrows that of the coarser bands. What seems to is noise, unless it is unmistakable.
                limited = min(ratio, likely[c] / noise)
                ratio = limited if ratio < unmistakable else ratio
                signal[c] = ratio * noise
                kept[c] = ratio / (ratio + np.float32(1))
                own[c] *= kept[c]
            if variances.size:
                variance = variances[instant, row, left:right]
                for c in range(count):
                    variance[c] = max(kept[c] * unresolved, hidden[c])


@subroutine
def _add_fourth_difference(
    far_before: np.ndarray,
    before: np.ndarray,
    own: np.ndarray,
    after: np.ndarray,
    far_after: np.ndarray,
    share: float,
    variance: np.ndarray,
) -> None:
    for c in range(len(variance)):
        outer = far_before[c] + far_after[c]
        part = share * (outer - np.float32(4) * (before[c] + after[c]) + np.float32(6) * own[c])
        variance[c] += part * part


@kernel
def add_roughness(values: Volume, first: int, shares: Line, variances: Volume) -> None:
    """Add to `variances`, whose instants begin at `first`, the square of a share of each axis's fourth difference.

    Nothing is added for an axis within two points of its ends.
    """
    instants, rows, columns = values.shape
    for index in range(len(variances)):
        t = first + index
        frame = values[t]
        for r in range(rows):
            own = frame[r]
            variance = variances[index, r]
            if 2 <= t < instants - 2:
                _add_fourth_difference(
                    values[t - 2, r], values[t - 1, r], own, values[t + 1, r], values[t + 2, r], shares[0], variance
                )
            if 2 <= r < rows - 2:
                _add_fourth_difference(frame[r - 2], frame[r - 1], own, frame[r + 1], frame[r + 2], shares[1], variance)
            if columns > 4:
                _add_fourth_difference(own, own[1:], own[2:], own[3:], own[4:], shares[2], variance[2:-2])
