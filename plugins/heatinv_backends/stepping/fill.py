"""The pattern of a sparse LU factorisation without pivoting, in an order of minimum degree."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from heatinv_backends.stepping.stage_lu import Pattern


class Fill(NamedTuple):
    pattern: Pattern
    sources: np.ndarray  # for each place in the factors, the matrix's entry that stands there, or −1


def fill_of(rows: np.ndarray, columns: np.ndarray, dirichlet: np.ndarray, most: int) -> Fill | None:
    """For matrices with entries at these places. None if the factors would have over `most` entries.

    The Dirichlet nodes, and any rows after those of the nodes, are left out.
    """
    free = np.flatnonzero(~dirichlet)
    index = np.full(max(len(dirichlet), rows.max(initial=0) + 1), -1)
    index[free] = np.arange(len(free))
    entries = np.flatnonzero((index[rows] >= 0) & (index[columns] >= 0))
    rows = index[rows[entries]]
    columns = index[columns[entries]]
    graph = sparse.csc_array((np.ones(len(entries)), (rows, columns)), (len(free), len(free)))
    graph = graph + graph.T
    # SuperLU gives its order only with a factorisation, so it gets a matrix that needs no pivoting.
    dominant = sparse.csc_array(sparse.diags_array(2 * graph.sum(axis=0) + 1) - graph)
    trial = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    if trial.L.nnz + trial.U.nnz > most:
        return None
    positions = trial.perm_c.astype(np.int64)
    order = np.argsort(positions)
    upper = _filled(sparse.csr_array(sparse.triu(graph[order][:, order], 1)))
    factors = sparse.csr_array(upper + upper.T + sparse.eye_array(len(free)))
    factors.sort_indices()

    starts = factors.indptr.astype(np.int64)
    keys = np.repeat(np.arange(len(free)), np.diff(starts)) * len(free) + factors.indices
    sources = np.full(len(keys), -1)
    sources[np.searchsorted(keys, positions[rows] * len(free) + positions[columns])] = entries
    diagonal = np.searchsorted(keys, np.arange(len(free)) * (len(free) + 1))
    return Fill(Pattern(free[order], starts, diagonal, factors.indices.astype(np.uint32)), sources)


def _filled(upper: sparse.csr_array) -> sparse.csr_array:
    """Eliminating a node couples its later neighbours, so the first of them inherits the others."""
    later = [set(row.tolist()) for row in np.split(upper.indices, upper.indptr[1:-1])]
    for neighbours in later:
        if neighbours:
            first = min(neighbours)
            later[first] |= neighbours - {first}
    starts = np.cumsum([0, *map(len, later)])
    columns = np.array([node for neighbours in later for node in neighbours], int)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), upper.shape)
