"""Stepped problems on meshes that are large enough to be projected, and their comparison with the whole mesh."""

import numpy as np

from backends.support import at_times, gauges, model_of, plate, thermometers
from heatinv import Boundary, Contact, Initial, Problem, Region, Unknown

NOISE = 0.01


def heated():
    """A flux in time and position, beside a face whose given temperature jumps at the start and then changes."""
    return Problem(
        geometry=plate(5, 10),
        region=dict.fromkeys("ab", Region(conductivity="1 + T/60", heat_capacity="2 - T/300")),
        boundary={
            "left": Boundary(flux=Unknown("q", of=("t", "y"), size=(5, 4), guess="300*t*(1 + y*y)")),
            "right": Boundary(temperature="25 + 30*t*y"),
        },
        initial=Initial("20 + 5*x*y", time=0),
        data=at_times(np.linspace(0, 0.6, 13)),
        sensor=[*thermometers((0.1, 0.2), (0.15, 0.8), (0.97, 0.5)), *gauges("right")],
    )


def cooled():
    """Unknown properties, among them one on the mesh's edges, across a contact and under radiation."""
    return Problem(
        geometry=plate(5, 10, axisymmetric=True, x0=0.3),
        region={
            "a": Region(conductivity="2 + x + T/200", heat_capacity=Unknown("C", guess=1.5)),
            "b": Region(conductivity=Unknown("k", of="T", size=(4,), guess="1 + T/100"), heat_capacity="1 + t"),
        },
        contact={"joint": Contact(between=("a", "b"), resistance=0.1)},
        boundary={
            "right": Boundary(htc=Unknown("h", of=("y", "T"), size=(4, 4), guess="3 + y + T/50"), ambient=20),
            "top": Boundary(emissivity=0.3, ambient=20),
        },
        initial=Initial(100, time=0),
        data=at_times(np.linspace(0.03, 0.4, 10)),
        sensor=thermometers((0.5, 0.5), (1.2, 0.2), (1.15, 0.9)),
    )


def assert_projection_agrees(problem, comm=None, **options):
    """On the same steps, so that only the subspace differs."""
    whole, projected = (model_of(problem, comm=comm, steps=1, **options) for _ in range(2))
    point = whole.parameters.guess
    projected.adapt(point, np.full(len(problem.sensor), NOISE))
    assert "modes" not in whole.choices
    assert projected.choices["modes"] < projected.choices["nodes"] / 3

    def counted(readings):
        return np.where(problem.readings.active, readings, 0)

    assert np.abs(counted(projected.predict(point) - whole.predict(point))).max() < 0.2 * NOISE
    change = np.random.default_rng(0).normal(size=len(point)) * np.abs(point).mean() * 1e-3
    exact, reduced = (counted(model.jacobian(point).apply(change)) for model in (whole, projected))
    sizes = np.abs(exact).max(axis=0)
    assert (np.abs(reduced - exact).max(axis=0) < 0.01 * sizes).all()
    differences = counted(projected.predict(point + change) - projected.predict(point - change)) / 2
    assert (np.abs(reduced - differences).max(axis=0) < 2e-4 * sizes).all()
    return whole, projected
