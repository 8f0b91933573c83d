"""Cases that give no guess, and the first instant of a record."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc

import heatinv as hi
from heatinv.plugin import build_model

TIMES = np.linspace(0, 60, 61)


def heated_face(thickness, diffusivity=4e-6, conductivity=15):
    """The rise of an insulated slab's face under 10 kW/m², by images."""
    spread = 2 * np.sqrt(diffusivity * np.maximum(TIMES, 1e-12))
    far = np.abs(2 * thickness * np.arange(-60, 61))[:, None] / spread
    return 1e4 / conductivity * spread * (np.exp(-(far**2)) / np.sqrt(np.pi) - far * erfc(far)).sum(axis=0)


def slab(thickness, material, readings, **faces):
    return hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("wall", thickness)]),
        region={"wall": material},
        boundary={"left": hi.Boundary(flux=1e4), **faces},
        initial=hi.Initial(20),
        sensor=[hi.Sensor(column="face", at=0)],
        data=hi.Data(TIMES, {"face": 20 + readings + np.random.default_rng(0).normal(0, 0.005, len(TIMES))}),
    )


@pytest.mark.parametrize("thickness", [0.002, 0.02])
def test_a_thickness_needs_no_guess(thickness):
    problem = slab(hi.Unknown("d"), hi.Region(conductivity=15, heat_capacity=3.75e6), heated_face(thickness))
    assert hi.run(problem)["d"].value == pytest.approx(thickness, rel=0.01)


def test_properties_given_as_formulas_set_the_start():
    material = hi.Region(conductivity="0.01 + 0*x", heat_capacity="2 + 0*x")
    problem = slab(1, material, heated_face(1), right=hi.Boundary(htc=hi.Unknown("h"), ambient=20))
    assert np.exp(build_model(problem).parameters.guess) == pytest.approx(0.01)


@pytest.mark.parametrize(("held", "first"), [("20 + t", 0), ("30 + t", np.nan)])
def test_the_first_flux_through_a_held_face_is_given_where_it_is_finite(held, first):
    problem = hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("wall", 1)]),
        region={"wall": hi.Region(conductivity=1, heat_capacity=1e4)},
        boundary={"left": hi.Boundary(temperature=held)},
        initial=hi.Initial(20),
        sensor=[hi.Sensor(name="gauge", quantity="flux", on="left")],
        time=hi.Time(end=4, step=1),
    )
    flux, times = hi.simulate(problem).sensors["gauge"].model, np.arange(1, 5)
    assert flux[0] == pytest.approx(first, nan_ok=True, abs=1e-9)
    assert flux[1:] == pytest.approx(100 * (2 * times + 10 * np.isnan(first)) / np.sqrt(np.pi * times), rel=1e-4)


@pytest.mark.parametrize("wave", [0, 0.4])
def test_a_start_that_misses_by_far_more_than_the_signal_is_not_taken_for_noise(wave):
    places = np.linspace(0, 0.3, 31)
    # 50 / k = 1 + 2x + wave × sin 20x, and the temperature is its integral.
    exact = 300 + 400 * (0.39 - places - places**2 + wave * (np.cos(20 * places) - np.cos(6)) / 20)
    readings = exact + np.random.default_rng(0).normal(0, 0.01, 31)
    result = hi.run(
        hi.Problem(
            geometry=hi.Geometry(layers=[hi.Layer("bar", 0.3)]),
            region={"bar": hi.Region(conductivity=hi.Unknown("k", of="x"))},
            boundary={"left": hi.Boundary(flux=2e4), "right": hi.Boundary(temperature=300)},
            sensor=[hi.Sensor(at=x, value=value) for x, value in zip(places, readings, strict=True)],
        )
    )
    x = result["k"].axes["x"]
    assert result["k"].value == pytest.approx(50 / (1 + 2 * x + wave * np.sin(20 * x)), rel=0.03)
    assert result.sensors["s1"].noise == pytest.approx(0.01, rel=0.4)


def test_detail_without_the_smoothest_shape_is_not_taken_for_noise():
    """The wave in k is nearly odd about the middle, so no mere bend fits it better than a straight line."""

    def conductivity(x):
        return 12 * (1 + 0.276 * np.sin(5.98 * x))

    places = np.linspace(0, 1, 13)
    exact = 20 + 300 / 1.65 / 12 + np.array([quad(lambda x: 300 / conductivity(x), at, 1)[0] for at in places])
    readings = exact + np.random.default_rng(0).normal(0, 1e-3, 13)
    result = hi.run(
        hi.Problem(
            geometry=hi.Geometry(layers=[hi.Layer("bar", 1)]),
            region={"bar": hi.Region(conductivity=hi.Unknown("k", of="x"))},
            boundary={"left": hi.Boundary(flux=300), "right": hi.Boundary(htc=1.65 * 12, ambient=20)},
            sensor=[hi.Sensor(at=x, value=value) for x, value in zip(places, readings, strict=True)],
        )
    )
    assert result["k"].value == pytest.approx(conductivity(result["k"].axes["x"]), rel=0.03)


@pytest.mark.parametrize(("rows", "cycles", "noise"), [(241, 20, None), (1500, 150, None), (1500, 200, 0.03)])
def test_a_flux_that_only_oscillates_is_not_taken_for_noise(rows, cycles, noise):
    """A foil, so thin that its temperature is the flux's integral."""
    times, pace = np.linspace(0, 60, rows), 2 * np.pi * cycles / 60
    readings = 20 + np.sin(pace * times) + np.random.default_rng(0).normal(0, 0.03, rows)
    result = hi.run(
        hi.Problem(
            geometry=hi.Geometry(layers=[hi.Layer("foil", 1e-4)]),
            region={"foil": hi.Region(conductivity=400, heat_capacity=1e6)},
            boundary={"left": hi.Boundary(flux=hi.Unknown("q", of="t"))},
            initial=hi.Initial(20),
            sensor=[hi.Sensor(column="T", at=1e-4, noise=noise)],
            data=hi.Data(times, {"T": readings}),
        )
    )
    assert np.std(result["q"].value / (100 * pace) - np.cos(pace * times)) < 0.1
