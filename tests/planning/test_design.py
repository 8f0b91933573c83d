"""Predicted bands against achieved ones, the informative window, and the choice of sensors."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import FORMULA, NOISE, noisy, slab, temperature
from launch import ROOT


def half(found):
    return np.mean(found.upper - found.lower) / 2


def test_the_predicted_band_is_the_one_that_real_readings_give():
    predicted = hi.design(slab({0.003: None}), noise=NOISE).findings["design"]["unknowns"]["q"]["half_width"]
    achieved = [half(hi.run(slab(noisy(0.003, seed=seed), noise=NOISE))["q"]) for seed in range(5)]
    assert predicted == pytest.approx(np.mean(achieved), rel=0.15)


def test_a_basis_that_cannot_follow_the_nominal_is_told():
    result = hi.design(slab({0.003: None}, q=hi.Unknown("q", of=["t"], size=[6], nominal=FORMULA)), noise=NOISE)
    assert any("misses its nominal value" in warning for warning in result.warnings)


def test_band_and_window_of_a_constant_follow_from_its_sensitivity():
    times = np.linspace(0, 30, 61)
    problem = slab({0.0: None}, times=times, conductivity=hi.Unknown("k", nominal=15), q=FORMULA, noise=NOISE)
    result = hi.design(problem)
    squares = ((temperature(0, times, k=15.001) - temperature(0, times, k=14.999)) / 0.002) ** 2
    assert half(result["k"]) == pytest.approx(1.96 * NOISE / np.sqrt(squares.sum()), rel=0.01)
    np.testing.assert_allclose(
        result.tables["design.information"]["share"], np.cumsum(squares) / squares.sum(), atol=1e-3
    )
    first, last = result.findings["design"]["windows"][""]
    held = np.convolve(squares, np.ones(round((last - first) / 0.5))) / squares.sum()
    assert held.max() < 0.8 <= squares[(times >= first) & (times <= last)].sum() / squares.sum()


def test_the_chosen_pair_is_the_best_of_all_pairs():
    depths = 0.0, 0.002, 0.005, 0.008, 0.01
    q = hi.Unknown("q", nominal=1e4)
    problem = slab(dict.fromkeys(depths), conductivity=hi.Unknown("k", nominal=15, guess=15), q=q, noise=NOISE)

    def doubt(result):
        return half(result["k"]) * half(result["q"])

    best = min(doubt(hi.design(replace(problem, sensor=pair))) for pair in combinations(problem.sensor, 2))
    assert doubt(hi.design(problem, sensors=2)) == pytest.approx(best, rel=1e-3)


def plate(points):
    """A steady plate, heated on top and cooled below by a known film."""
    return hi.Problem(
        geometry=hi.Geometry(
            mesh=ROOT / "meshes/plate.geo", parameters={"length": 0.06, "height": 0.02, "size": 0.004}
        ),
        region={"plate": hi.Region(conductivity=15)},
        boundary={
            "top": hi.Boundary(flux=hi.Unknown("q", of=["x"], nominal="1e4 * (1 + 0.6 * sin(x / 0.012))")),
            "bottom": hi.Boundary(htc=2000, ambient=20),
            "left": hi.Boundary(temperature=20),
        },
        sensor=[hi.Sensor(at=at, noise=0.05) for at in points],
    )


def test_designed_sensors_beat_evenly_spaced_ones():
    options = {"fenicsx": {"check_mesh": False}}
    # In the very row of the even ones, so that the gain is not just that of being nearer to the face.
    even = plate([(x, 0.016) for x in (np.arange(6) + 0.5) * 0.01])
    plan = hi.design(even, sensors=6, within=[[0, 0.06], [0.016, 0.016]], options=options).findings["design"]
    designed = plate(plan["sensors"].values())
    found = [hi.rehearse(case, 30, options=options).findings["rehearsal"]["unknowns"]["q"] for case in (designed, even)]
    assert found[0]["error"] < 0.95 * found[1]["error"]
    assert plan["unknowns"]["q"]["half_width"] == pytest.approx(found[0]["half_width"], rel=0.15)
    assert found[0]["coverage"] >= 0.9


def test_in_a_region_the_sensor_goes_near_the_heated_face():
    (at,) = hi.design(slab({0.005: None}), noise=NOISE, sensors=1, within="wall").findings["design"]["sensors"].values()
    assert 0 < at[0] < 0.0005


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "needs a `noise`"),
        ({"noise": -1}, "positive number"),
        ({"noise": 1, "sensors": 2}, "only 1 places"),
        ({"noise": 1, "sensors": 0}, "whole number"),
        ({"noise": 1, "within": "wall"}, "give their number"),
        ({"noise": 1, "sensors": 1, "within": "wal"}, "Did you mean 'wall'"),
        ({"noise": 1, "sensors": 1, "within": [[2, 8]]}, "in metres"),
        ({"noise": 1, "sensors": 1, "within": [[0, 1], [0, 1]]}, "1 coordinates"),
    ],
)
def test_bad_requests_are_refused(arguments, words):
    with pytest.raises(hi.InputError, match=words):
        hi.design(slab({0.003: None}), **arguments)


def test_an_unknown_needs_a_nominal_value_in_its_own_arguments():
    with pytest.raises(hi.InputError, match="`nominal`"):
        hi.design(slab({0.003: None}, q=hi.Unknown("q")), noise=1)
    with pytest.raises(hi.InputError, match="uses t"):
        hi.Unknown("q", nominal="t")


def test_of_a_thin_graded_part_only_the_mean_conductivity_can_be_had():
    """At a thickness of 0.03, under 1 % uniform noise. Its resistance h / k is in series with the rest."""

    def doubt(**unknown):
        problem = hi.Problem(
            geometry=hi.Geometry(layers=[hi.Layer("graded", 0.03), hi.Layer("upper", 0.97)]),
            region={
                "graded": hi.Region(conductivity=hi.Unknown("k", nominal=1.785, guess=1.5, **unknown), heat_capacity=1),
                "upper": hi.Region(conductivity=1, heat_capacity=1),
            },
            boundary={"left": hi.Boundary(temperature=0), "right": hi.Boundary(flux=1)},
            initial=hi.Initial(0),
            time=hi.Time(end=2, step=0.01),
            sensor=[hi.Sensor(at=1, relative_noise=0.01 / np.sqrt(3), start=0.01)],
        )
        return half(hi.design(problem)["k"]) / 1.785

    assert 0.05 < doubt() < 0.1
    assert doubt(of=["x"], basis="polynomial", size=[2]) > 1
