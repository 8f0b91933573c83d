"""Sensors with a time constant, against the series solution read through the same lag."""

import numpy as np
import pytest

import heatinv as hi
from heatinv.plugin import build_model
from inversion.slab import FORMULA, PEAK, covered, error, noisy, slab, temperature


@pytest.mark.parametrize("lag", [0.05, 3.0])
def test_a_simulation_follows_the_closed_form_from_before_its_window(lag):
    times = np.cumsum(np.random.default_rng(0).uniform(0.3, 3, 30)) + 6
    problem = slab({0.001: None}, times=times, time_constant=lag, start=15, noise=0.002)
    found = hi.simulate(problem).sensors["x1"].model
    np.testing.assert_allclose(found, np.where(times >= 15, temperature(0.001, times, lag=lag), np.nan), atol=5e-4)


def test_the_jacobian_is_the_derivative_across_stages():
    times = np.linspace(0, 60, 201)
    problem = slab(noisy(0.002, 0.004, 0.008, times=times), times=times).with_values(
        {
            ("sensor", 0, "time_constant"): hi.Unknown("tau", guess=2),
            ("sensor", 1, "offset"): hi.Unknown("b"),
            ("sensor", 2, "time_constant"): 5,
        }
    )
    model, random = build_model(problem), np.random.default_rng(0)
    sizes = np.append(np.full(model.parameters.size - 2, 1e4), [1, 1])
    at, change = sizes * random.uniform(0.5, 1, (2, len(sizes)))
    jacobian = model.jacobian(at)
    assert len(jacobian.stages) > 1
    expected = (model.predict(at + 1e-4 * change) - model.predict(at - 1e-4 * change)) / 2e-4
    np.testing.assert_allclose(jacobian.apply(change), expected, atol=1e-5)


def test_a_known_lag_is_undone():
    columns = noisy(0.002, lag=3.0)
    result = hi.run(slab(columns, time_constant=3.0))
    assert error(result["q"]) < 0.025 * PEAK < error(hi.run(slab(columns))["q"]) / 4
    assert covered(result["q"]) > 0.85
    np.testing.assert_allclose(result.tables["q.surface"]["temperature"][:-3], temperature(0)[:-3], atol=0.15)


@pytest.mark.parametrize("q", [FORMULA, None])
def test_an_unknown_lag_is_found(q):
    problem = slab(noisy(0.002, lag=3.0) | noisy(0.004, seed=1), q=q)
    found = hi.run(problem.with_values({("sensor", 0, "time_constant"): hi.Unknown("tau")}))["tau"]
    assert found.unit == "s"
    assert abs(found.value - 3) < found.upper - found.lower < 0.15


def test_an_uncertain_lag_widens_the_band_by_the_slope():
    """A lag that is δ longer delays the flux by δ."""
    result = hi.run(slab(noisy(0.002, lag=0.5), time_constant=hi.Uncertain(0.5, deviation=0.2)))
    found = result.tables["q.contributions"]["sensor.x2.time_constant"]
    assert found[10] == pytest.approx(1.96 * 0.2 * PEAK * np.pi / 40, rel=0.1)
