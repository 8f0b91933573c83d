"""Problems for the template's bioheat backend, and a check of a model's derivatives."""

from dataclasses import replace

import numpy as np

from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown
from launch import ROOT

L, K, C = 0.02, 0.5, 4e6
W, BLOOD, ARTERIAL = 2e-3, 3.8e6, 37.0
DEPTHS = np.array([0.0, 0.003, 0.011])
PARAMETERS = {"perfusion": {"unit": "1/s", "sign": "positive"}, "arterial_temperature": {}}
PERFUSION = ("region", "tissue", "parameters", "perfusion")
SECTION = ROOT / "plugins" / "template" / "tissue" / "tissue.geo"


def slab(boundary, times=None, **material):
    """Perfused tissue, which starts at the arterial temperature if there are `times`."""
    blood = {"perfusion": W, "arterial_temperature": ARTERIAL}
    return Problem(
        geometry=Geometry(layers=[Layer("tissue", L)]),
        parameter=PARAMETERS,
        region={"tissue": Region(**{"conductivity": K, "heat_capacity": C, "parameters": blood} | material)},
        boundary=boundary,
        sensor=[Sensor(at=[x]) for x in DEPTHS],
        initial=None if times is None else Initial(ARTERIAL),
        data=None if times is None else Data(times, {}),
    )


def on_section(problem, h=2.0):
    """The same on a body of revolution, whose heated face is "skin"."""
    sensors = [Sensor(at=[0.001, 0.002]), Sensor(at=[0.004, 0.006]), Sensor(on="skin")]
    geometry = Geometry(mesh=SECTION, scale=1e-3, axisymmetric=True, parameters={"h": h})
    return replace(problem, geometry=geometry, boundary={"skin": problem.boundary["left"]}, sensor=sensors)


def many_unknowns_on_a_mesh():
    flux = Unknown("q", of=["t", "x"], size=[4, 3], guess="800 + t - 1e4 * x")
    problem = slab({"left": Boundary()}, np.linspace(0, 120, 4))
    return on_section(problem, h=3.0).with_values(
        {
            ("boundary", "skin", "flux"): flux,
            PERFUSION: Unknown("w", of=["y"], size=[3], guess=W),
            ("region", "tissue", "conductivity"): Unknown("k", of=["T"], size=[4], range=[[30, 50]], guess="T / 80"),
            ("sensor", 0, "gain"): Unknown("g", guess=1.1),
        }
    )


def readings(result):
    return np.column_stack([trace.model for trace in result.sensors.values()])


def assert_exact_derivatives(model):
    """J·v against central differences, in a random direction for each unknown. Returns the Jacobian."""
    parameters = model.parameters
    random = np.random.default_rng(0)
    centre = parameters.guess
    jacobian = model.jacobian(centre)
    for name, span in parameters.slices.items():
        size = 1.0 if parameters.bases[name].logarithmic else np.abs(centre[span]).max()
        change = np.zeros(parameters.size)
        change[span] = 1e-4 * size * random.normal(size=span.stop - span.start)
        difference = (model.predict(centre + change) - model.predict(centre - change)) / 2
        assert np.abs(difference).max() > 1e-7, name
        assert np.abs(jacobian.apply(change) - difference).max() < 1e-5 * np.abs(difference).max(), name
    return jacobian
