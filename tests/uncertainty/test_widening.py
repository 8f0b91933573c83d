"""Bands that allow for a bend across a face, and for correlated innovations in real time."""

from functools import partial

import numpy as np
import pytest

from validation.coverage import cases, noises


def run(case, logger, seed):
    result, figures = case(partial(logger, np.random.default_rng(seed)))
    _, lower, upper, truth = next(iter(figures.values()))
    return result, np.mean((lower <= truth) & (truth <= upper))


def test_a_search_that_overshoots_does_not_leave_a_rippled_flux_flat():
    result, held = run(cases.face, noises.white, 1000)
    assert held > 0.88
    assert not result.warnings


@pytest.mark.parametrize("logger", [noises.white, noises.filtered])
def test_a_sequential_band_is_widened_only_for_filtered_noise(logger):
    result, held = run(cases.sequential, logger, 1000)
    assert held > 0.88
    assert ("innovation_correlation" in result.choices["strategy"]) == (logger is noises.filtered)
    assert not result.warnings
