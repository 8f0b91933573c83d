"""Bodies about 1 m across with properties near one, and ways to read them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from heatinv import Data, Geometry, Layer, Sensor, simulate
from heatinv.plugin import build_model

SIGMA = 5.670374419e-8
POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}


def layers(shape="slab", inner=0.0, second=0.5):
    return Geometry(layers=[Layer("a", 0.5), Layer("b", second)], shape=shape, inner_radius=inner)


def plate(nx=2, ny=4, axisymmetric=False, **parameters):
    """Regions a and b, which meet at x = x0 + 0.5, with `nx` by `ny` cells each."""
    mesh = Path(__file__).with_name("plate.geo")
    return Geometry(mesh=mesh, axisymmetric=axisymmetric, parameters={"nx": nx, "ny": ny, **parameters})


def at_times(times):
    return Data(np.array(times, float), {})


def thermometers(*positions):
    return [Sensor(at=at) for at in positions]


def gauges(*faces):
    return [Sensor(on=face, quantity="flux") for face in faces]


def model_of(problem, backend=None, comm=None, **options):
    backend = backend or ("galerkin" if problem.geometry.layers else "fenicsx")
    return build_model(problem, backend=backend, options={backend: options}, comm=comm)


def predicted(problem, backend=None, **options):
    """Times by sensors, on just the grid and steps that the options give."""
    return model_of(problem, backend, **options).predict(np.zeros(0))


def bearing(problem, noise):
    """With a stated noise, beside which the automatic refinement keeps its error small."""
    return replace(problem, sensor=[replace(sensor, noise=noise) for sensor in problem.sensor])


def simulated(problem, backend=None, **options):
    """Times by sensors, after the automatic refinement, which must have nothing to warn of."""
    backend = backend or ("galerkin" if problem.geometry.layers else "fenicsx")
    result = simulate(problem, backend=backend, options={backend: options})
    assert not result.warnings
    return np.column_stack([trace.model for trace in result.sensors.values()])


def assert_close(found, truth, share):
    """Each sensor is within a share of its own greatest size. Readings that do not count are skipped."""
    found, truth = np.broadcast_arrays(found, truth)
    counted = np.isfinite(found)
    assert counted[1:].all() if len(found) > 1 else counted.all()
    gaps, sizes = (np.where(counted, np.abs(array), 0).max(axis=0) for array in (found - truth, truth))
    assert (gaps <= share * sizes).all(), gaps / sizes


def noisy(problem, truth, noise):
    readings = truth + np.random.default_rng(0).normal(0, noise, truth.shape)
    if not problem.transient:
        return replace(problem, sensor=[replace(s, value=v) for s, v in zip(problem.sensor, readings[0], strict=True)])
    return replace(
        problem,
        data=Data(problem.data.times, {f"c{index}": column for index, column in enumerate(readings.T)}),
        sensor=[replace(sensor, column=f"c{index}") for index, sensor in enumerate(problem.sensor)],
    )


def assert_recovered(found, truth, within):
    error = np.abs(found.value / truth - 1).max()
    # One record is too few to test a band's coverage, but the truth should lie within twice its width.
    low, high = (2 * edge - found.value for edge in (found.lower, found.upper))
    covered = np.mean((low <= truth) & (truth <= high))
    assert error < within, (found.name, error)
    assert covered > 0.95, (found.name, covered)
