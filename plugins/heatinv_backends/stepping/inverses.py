"""The inverses of many small matrices, for which LAPACK's cost per call is too high."""

import numpy as np

from heatinv_backends.stepping.instants import SINGULAR, Unphysical


def inverses(matrices: np.ndarray, width: int) -> np.ndarray:
    """Instants by rows by columns, from rows by columns by instants, which it overwrites."""
    size, _, count = matrices.shape
    if count < 24 or 3 * width > size:
        try:
            return np.linalg.inv(matrices.transpose(2, 0, 1))
        except np.linalg.LinAlgError:
            raise Unphysical(SINGULAR) from None
    # Elimination within the band, on all instants at once. A step's matrix is near a definite one, and needs no pivots.
    found, coupled = np.zeros_like(matrices), matrices.any(axis=2)
    coupled |= coupled.T | np.eye(size, dtype=bool)
    firsts, ends = coupled.argmax(axis=0), np.maximum.accumulate(size - coupled[::-1].argmax(axis=0))
    with np.errstate(all="ignore"):
        for node, end in enumerate(ends.tolist()):
            later, done, pivot = slice(node + 1, end), slice(node + 1), 1 / matrices[node, node]
            found[node, node] = 1
            found[node, done] *= pivot
            matrices[node, later] *= pivot
            found[later, done] -= matrices[later, node, None] * found[node, done]
            matrices[later, later] -= matrices[later, node, None] * matrices[node, later]
        for node in range(size - 1, 0, -1):
            earlier = slice(firsts[node], node)
            found[earlier] -= matrices[earlier, node, None] * found[node]
    if not np.isfinite(found[0]).all():
        raise Unphysical(SINGULAR)
    return np.ascontiguousarray(found.transpose(2, 0, 1))
