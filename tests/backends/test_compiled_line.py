"""The compiled march along a line and its derivatives, against the general ones and against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf

from backends.support import assert_close, at_times, gauges, layers, model_of, thermometers
from backends.unknowns import body, somewhere
from heatinv import Boundary, ComputationError, Geometry, Initial, Layer, Problem, Region, Unknown
from heatinv_backends.stepping import physics
from heatinv_backends.stepping.tangent import Tangent

SHELL = layers("cylinder", 0.3)
COARSE = {"elements": 2, "degree": 4, "steps": 2}


def refuse(*_):
    pytest.fail("the general loops were used")


def compiled_only(monkeypatch):
    monkeypatch.setenv("HEATINV_COMPILE", "always")
    monkeypatch.setattr(physics, "march", refuse)
    monkeypatch.setattr(Tangent, "_advance", refuse)


def answers(problem, **options):
    model = model_of(problem, **options)
    coefficients, _ = somewhere(model)
    return model.predict(coefficients), model.jacobian(coefficients).apply(np.eye(len(coefficients)))


def assert_both_agree(problem, monkeypatch, **options):
    monkeypatch.setenv("HEATINV_COMPILE", "never")
    readings, derivatives = answers(problem, **options)
    compiled_only(monkeypatch)
    found, found_derivatives = answers(problem, **options)
    assert_close(found, readings, 1e-7)
    assert_close(*(own.reshape(-1, own.shape[2]) for own in (found_derivatives, derivatives)), 1e-5)


def slab(region, left, times, sensors, first=0.0):
    return Problem(
        geometry=Geometry(layers=[Layer("wall", 1.0)]),
        region={"wall": region},
        boundary={"left": left},
        initial=Initial(first, time=0) if isinstance(first, float) else first,
        data=at_times(times),
        sensor=sensors,
    )


@pytest.mark.parametrize(
    "unknowns",
    [
        "k kb C rho loss h R source bath held q fluid T0 gain e sky",
        "k:x C:x loss:x source:x,t bath:t held:t q:t fluid:t T0:x e:t sky:t",
        "k:T C:T cp:T rho loss:T h:T e:T q:T source:T T0",
    ],
)
def test_every_kind_of_unknown(unknowns, monkeypatch):
    assert_both_agree(body(SHELL, unknowns, radiating=True), monkeypatch, **COARSE)


def test_a_moving_face(monkeypatch):
    problem = body(SHELL, "k kb:T cp:T h:t q:t held:t R e", radiating=True)
    assert_both_agree(
        problem.with_values({("geometry", "layers", 1, "thickness"): "0.5 - 0.3*t"}), monkeypatch, **COARSE
    )


def test_many_stages_from_a_steady_start(monkeypatch):
    region = Region(conductivity="1 + T/50", heat_capacity="2 + x*T/80")
    left = Boundary(flux=Unknown("q", of=["t"], size=[70], guess=30), htc="2 + abs(T - 10)**0.33", ambient=10)
    problem = slab(region, left, np.linspace(0, 3, 90), [*thermometers(0.2), *gauges("left")], Initial("steady"))
    assert_both_agree(problem, monkeypatch, **COARSE)


def test_a_front_and_its_derivatives(monkeypatch):
    region = Region(conductivity="1 + T/9", density=1, specific_heat=1, latent_heat=Unknown("L", guess=2), melting=0.3)
    problem = slab(region, Boundary(flux=Unknown("q", guess=4)), np.linspace(0.05, 0.5, 10), thermometers(0.05, 0.6))
    assert_both_agree(problem, monkeypatch, **COARSE)


def test_properties_that_grow_alike_have_a_closed_form(monkeypatch):
    """With k = C = 1 + T, Kirchhoff's transform T + T²/2 obeys the linear equation."""
    compiled_only(monkeypatch)
    times = np.linspace(0.1, 1, 10)
    region = Region(conductivity="1 + T", heat_capacity="1 + T")
    problem = slab(region, Boundary(flux=500), times, thermometers(0.3))
    waves = np.pi * np.arange(1, 30)
    fading = np.exp(-np.outer(times, waves**2)) @ (2 * np.cos(0.3 * waves) / waves**2)
    potential = 500 * (times + 1 / 3 - 0.3 + 0.3**2 / 2 - fading)
    found = model_of(problem, elements=8, steps=100).predict(np.zeros(0))
    assert found[:, 0] == pytest.approx(np.sqrt(1 + 2 * potential) - 1, rel=2e-5)


def test_neumanns_melting(monkeypatch):
    compiled_only(monkeypatch)
    times = np.linspace(0.05, 0.2, 4)
    region = Region(conductivity=1, density=1, specific_heat=1, latent_heat=100, melting=0)
    problem = slab(region, Boundary(temperature=100), times, thermometers(0.1), first=-0.02)
    speed = brentq(lambda speed: speed * np.exp(speed**2) * erf(speed) * np.sqrt(np.pi) - 1, 0.1, 2)
    found = model_of(problem, elements=100, steps=200).predict(np.zeros(0))
    assert found[:, 0] == pytest.approx(100 * (1 - erf(0.1 / 2 / np.sqrt(times)) / erf(speed)), abs=0.3)


def test_a_quantity_of_both_time_and_temperature_is_left_to_the_general_loops(monkeypatch):
    region = Region(conductivity="1 + T/50", heat_capacity=1)
    problem = slab(region, Boundary(htc="1 + t*T/20", ambient=50), np.linspace(0.1, 1, 10), thermometers(0.2))
    found = []
    for choice in ("never", "always"):
        monkeypatch.setenv("HEATINV_COMPILE", choice)
        found.append(model_of(problem, **COARSE).predict(np.zeros(0)))
    assert found[1] == pytest.approx(found[0], rel=1e-10)


def test_an_invalid_property_is_named(monkeypatch):
    monkeypatch.setenv("HEATINV_COMPILE", "always")
    problem = slab(
        Region(conductivity=1, heat_capacity=1),
        Boundary(flux=50, htc="0.1 - T/100", ambient=0),
        [0.5, 1.0],
        thermometers(0.2),
    )
    with pytest.raises(ComputationError, match=r"left\.htc is -"):
        model_of(problem, elements=1, degree=2).predict(np.zeros(0))
