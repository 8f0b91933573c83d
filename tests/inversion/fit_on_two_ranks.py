"""Run by test_spectral.py under mpiexec: a fit and a factorisation that two ranks share give one rank's answer."""

import numpy as np
from mpi4py import MPI

import heatinv
from heatinv.fit.solvers import panels, spectral
from heatinv.parallel import Ranks
from heatinv.workflows import pipeline
from inversion.test_spectral import awkward, doubtful

WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF
assert WORLD.size == 2
spectral._CHAIN_COST = 1e7
panels._WIDTH = 24
shares = []  # of each matrix that this rank held
invert_root = panels.Triangle.invert_root


def watched(matrix, least_pivot):
    whole = sum((matrix.layout.size - span.start) * (span.stop - span.start) for span in matrix.layout.spans)
    shares.append(sum(panel.size for _, panel in matrix) / whole)
    return invert_root(matrix, least_pivot)


def run(case, comm):
    return heatinv.run(case(), comm=comm, options={"fenicsx": {"check_mesh": False}})


def assert_agree(found, truth, tolerance):
    """To this share of the band's half-width."""
    for name, unknown in truth.unknowns.items():
        half = (unknown.upper - unknown.lower) / 2
        for part in ("value", "lower", "upper"):
            gap = np.max(np.abs(getattr(found[name], part) - getattr(unknown, part)) / half)
            assert gap < tolerance, (name, part, gap)
    for name, row in truth.correlations.items():
        np.testing.assert_allclose(list(found.correlations[name].values()), list(row.values()), atol=tolerance)


def the_answer_and_the_bands_are_those_of_one_rank():
    panels.Triangle.invert_root = watched
    cases = (awkward, doubtful)
    shared = [run(case, WORLD) for case in cases]
    assert 0.4 < np.median(shares) < 0.6
    assert shared[0].choices["backend"]["factorisation"] == "nested dissection"
    pipeline._IN_STEP = ()
    for case, found in zip(cases, shared, strict=True):
        assert_agree(found, run(case, WORLD), 1e-5)
    assert shares[-1] == 1
    # The solver is approximate, and on an unsplit mesh it may choose a few other eigenvectors.
    assert_agree(shared[WORLD.rank], run(cases[WORLD.rank], ALONE), 0.02)


def a_lost_pivot_reaches_both_ranks():
    for place in (10, 40):  # in a panel of each rank
        matrix = panels.Triangle.zeros(panels.Layout.cut_at(np.arange(61), Ranks(WORLD)))
        for span, panel in matrix:
            np.fill_diagonal(panel, np.where(np.arange(60) == place, -1, 1)[span])
        assert matrix.invert_root(1e-12) is None


the_answer_and_the_bands_are_those_of_one_rank()
a_lost_pivot_reaches_both_ranks()
print("agreed")
