from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from heatinv.analysis.record import Film


@pytest.fixture(scope="session")
def problem():
    """A wall under a sine of flux, with two fitted sensors and a check that has no readings."""
    times = np.linspace(0, 60, 61)
    sensors = [hi.Sensor(name="near", at=[0.002]), hi.Sensor(name="far", at=[0.008])]
    forward = hi.Problem(
        title="Wall",
        geometry=hi.Geometry(layers=[hi.Layer("wall", 0.01)]),
        region={"wall": hi.Region(conductivity=15, heat_capacity=4e6)},
        boundary={"left": hi.Boundary(flux="1e4*sin(t/20)")},
        initial=hi.Initial(20),
        time=hi.Time(end=60, step=1),
        sensor=sensors,
    )
    random = np.random.default_rng(0)
    columns = {
        name: trace.model + random.normal(0, 0.02, 61)
        for name, trace in hi.simulate(forward, backend="galerkin").sensors.items()
    }
    return replace(
        forward,
        time=None,
        data=hi.Data(times, columns),
        boundary={"left": hi.Boundary(flux=hi.Unknown("q", of=["t"]))},
        sensor=[
            *(replace(sensor, column=sensor.name) for sensor in sensors),
            hi.Sensor(name="gauge", quantity="flux", on="left", use="check"),
        ],
    )


@pytest.fixture(scope="session")
def result(problem):
    return hi.run(problem, backend="galerkin", strategy="influence")


@pytest.fixture(scope="session")
def with_unknown(result):
    def build(axes, value, lower, upper, quantity="flux", unit="W/m²"):
        parts = {"value": np.asarray(value), "lower": np.asarray(lower), "upper": np.asarray(upper)}
        unknown = hi.Recovered(name="q", quantity=quantity, unit=unit, axes=axes, **parts)
        findings = {name: found for name, found in result.findings.items() if name != "verdicts"}
        return replace(result, unknowns={"q": unknown}, derived={}, findings=findings)

    return build


@pytest.fixture(scope="session")
def with_sensors(result):
    def build(times, measured, model, names=None, **changes):
        traces = {
            name: replace(result.sensors["near"], name=name, measured=read, model=fit, **{"noise": 0.1} | changes)
            for name, read, fit in zip(names or [f"s{i}" for i in range(len(model))], measured, model, strict=True)
        }
        return replace(result, times=times, sensors=traces)

    return build


@pytest.fixture(scope="session")
def film():
    """A spot that is hottest at x = 20 mm, y = 10 mm and t = 2 s, with one dead pixel. The rows run downwards."""
    times, y, x = np.linspace(0, 4, 21), np.linspace(0.03, 0, 31), np.linspace(0, 0.04, 41)
    spot = np.exp(-((x - 0.02) ** 2 + (y[:, None] - 0.01) ** 2) / 0.008**2)
    model = 20 + 50 * np.sin(np.pi * times / 4)[:, None, None] * spot
    measured = model + np.random.default_rng(5).normal(0, 0.1, model.shape)
    measured[:, 3, 4] = np.nan
    about = {"name": "IR", "on": "left", "unit": "°C", "use": "fit", "noise": 0.1, "misfit": 0.11}
    return Film(**about, times=times, axes={"y": y, "x": x}, measured=measured, model=model, left_out={"dead": 21})


@pytest.fixture(scope="session")
def block(tmp_path_factory):
    """The folder of a steady block, 30 × 20 × 10 mm, with 10 kW/m² into its top: T = 20 °C + 1 K/mm × z."""
    folder = tmp_path_factory.mktemp("block")
    problem = hi.Problem(
        geometry=hi.Geometry(box=[0.03, 0.02, 0.01]),
        region={"body": hi.Region(conductivity=10)},
        boundary={"top": hi.Boundary(flux=hi.Unknown("q", of=["x"])), "bottom": hi.Boundary(temperature=20)},
        sensor=[hi.Sensor(at=[x, 0.01, 0.008], value=28, noise=0.01) for x in (0.003, 0.011, 0.019, 0.027)],
    )
    result = hi.run(problem, backend="fenicsx")
    result.save(folder)
    return result, problem, folder
