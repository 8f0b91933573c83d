"""What stepping refuses, warns of, and lands on."""

from dataclasses import replace

import numpy as np
import pytest

from backends.support import at_times, bearing, layers, plate, predicted, thermometers
from heatinv import Boundary, ComputationError, Initial, InputError, Problem, Region, Table, simulate

COARSE = {"elements": 1, "degree": 2}


def heated(geometry=None, times=(0.5, 2), flux=0, **material):
    geometry = geometry or layers()
    return Problem(
        geometry=geometry,
        region=dict.fromkeys("ab", Region(**{"conductivity": 1, "heat_capacity": 1} | material)),
        boundary={"left": Boundary(flux=flux)},
        initial=Initial(20, time=0),
        data=at_times(times),
        sensor=thermometers(0.2 if geometry.layers else (0.2, 0.3)),
    )


def failure(problem, **options):
    with pytest.raises(ComputationError, match="Newton's method did not converge") as caught:
        predicted(problem, **options)
    return str(caught.value)


def time_in(message):
    return float(message.partition("at t = ")[2].split()[0])


@pytest.mark.parametrize("geometry", [layers(), plate(1, 1)], ids=["layers", "mesh"])
def test_a_conductivity_that_reaches_zero_is_named_with_the_time(geometry):
    message = failure(heated(geometry, conductivity="1 - T/50", source=40), steps=1)
    assert time_in(message) == pytest.approx(0.75, abs=1e-3)
    assert "region.a.conductivity" in message or "region.b.conductivity" in message


def test_a_runaway_is_stopped_near_the_time_that_it_blows_up():
    message = failure(heated(source="T*T/20"), **COARSE)
    assert time_in(message) == pytest.approx(1, abs=0.05)
    assert "runs away" in message or "ran away" in message


def test_a_source_that_outruns_the_cooling_has_no_steady_state():
    # Frank-Kamenetskii's slab is steady up to 0.878 exp(T).
    def slab(strength):
        problem = heated(source=f"{strength}*exp(T)")
        return replace(problem, initial=None, data=None, boundary={"right": Boundary(temperature=0)})

    assert "steady state" in failure(slab(0.89))
    # T = 2 log(cosh(1) / cosh(x)).
    assert predicted(slab(2 / np.cosh(1) ** 2))[0, 0] == pytest.approx(2 * np.log(np.cosh(1) / np.cosh(0.2)), rel=1e-5)


def test_a_property_that_is_invalid_from_the_start_is_the_input_s_fault():
    with pytest.raises(InputError, match="conductivity"):
        simulate(heated(conductivity="1 - T/10"))


@pytest.mark.parametrize(
    ("loads", "last", "warns"),
    [
        ({"source": 40}, 101, False),
        ({"source": 40}, 90, True),
        ({"source": -5}, 90, True),
        # The face is hot only for a moment, between the readings.
        ({"flux": Table([[0.1, 0], [0.11, 1000], [0.12, 0]], of="t")}, 50, True),
    ],
)
def test_a_temperature_outside_a_table_warns(loads, last, warns):
    result = simulate(bearing(heated(conductivity=Table([[20, 1], [last, 1.1]], of="T"), **loads), 0.05))
    assert bool(result.warnings) == warns
    assert not warns or f"region.a.conductivity is given from 20 to {last} °C" in result.warnings[0]


def test_the_ripple_behind_a_sudden_held_temperature_is_not_taken_for_leaving_a_table():
    problem = heated(conductivity=Table([[20, 1], [100, 1.1]], of="T"))
    assert not simulate(replace(problem, boundary={"left": Boundary(temperature=100)})).warnings


def test_a_sensor_that_the_face_passes_warns_and_stops_counting():
    problem = replace(heated(layers(second="0.5 - 0.2*t"), source=3), sensor=thermometers(0.7, 0.55))
    result = simulate(problem)
    assert [warning.partition(" by ")[0] for warning in result.warnings] == ["The face has passed 's1'"]
    found = [trace.model for trace in result.sensors.values()]
    np.testing.assert_allclose(found, [[21.5, np.nan], [21.5, 26]], atol=2e-5)


def test_steps_land_on_the_breaks_of_a_table():
    # A step integrates a straight line exactly, and a kink within it would spoil that.
    source = Table([[0.1, 0], [0.17, 50], [0.9, -10], [1.3, 0]], of="t")
    found = predicted(heated(times=[2], conductivity="1 + T", source=source), steps=1, **COARSE)
    assert found[0, 0] == pytest.approx(20 + np.trapezoid(*source.rows.T[::-1]), rel=1e-10)


def test_one_long_step_damps_a_stiff_transient():
    problem = replace(heated(times=[1e6], conductivity="1 + T/1000"), boundary={"left": Boundary(temperature=100)})
    assert predicted(problem, steps=1)[0, 0] == pytest.approx(100, abs=1e-3)
