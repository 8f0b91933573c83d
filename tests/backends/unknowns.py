"""Bodies in which every kind of value can be made unknown, and the check of their Jacobians."""

import numpy as np

from backends.support import at_times, gauges
from heatinv import Boundary, Contact, Initial, Problem, Region, Sensor, Unknown

PLACES = {
    "k": ("region", "a", "conductivity"),
    "kb": ("region", "b", "conductivity"),
    "C": ("region", "a", "heat_capacity"),
    "rho": ("region", "b", "density"),
    "cp": ("region", "b", "specific_heat"),
    "source": ("region", "a", "source"),
    "loss": ("region", "b", "loss"),
    "bath": ("region", "b", "ambient"),
    "held": ("boundary", "left", "temperature"),
    "q": ("boundary", "right", "flux"),
    "h": ("boundary", "right", "htc"),
    "fluid": ("boundary", "right", "ambient"),
    "e": ("boundary", "right", "emissivity"),
    "sky": ("boundary", "right", "surroundings"),
    "R": ("contact", "joint", "resistance"),
    "T0": ("initial", "temperature"),
    "L": ("geometry", "layers", 1, "thickness"),
    "gain": ("sensor", 0, "gain"),
    "offset": ("sensor", 1, "offset"),
}
TIMES = [0, 0.05, 0.2, 0.23, 0.6]


def body(geometry, unknowns, times=TIMES, radiating=False):
    """`unknowns` lists short names with their arguments, such as "k:x q:y,t C"; "kb=k" ties one to another."""
    rest = () if geometry.layers else (0.3, 0.6) if "depth" in geometry.parameters else (0.3,)
    first = geometry.parameters.get("x0", geometry.inner_radius)
    radiation = {"emissivity": 0.5, "surroundings": 15} if radiating else {}
    sampled = not any(word.startswith("k:") and {"t", "T"} & set(word) for word in unknowns.split())
    problem = Problem(
        geometry=geometry,
        region={
            "a": Region(conductivity=2, heat_capacity=1.5, source=30),
            "b": Region(conductivity=1, density=2, specific_heat=0.6, loss=0.7, ambient=12),
        },
        contact={"joint": Contact(between=("a", "b"), resistance=0.2)},
        boundary={"left": Boundary(temperature=60), "right": Boundary(flux=25, htc=3, ambient=10, **radiation)},
        initial=None if times is None else Initial(30, time=0),
        data=None if times is None else at_times(times),
        sensor=[
            Sensor(at=(first + 0.2, *rest), gain=1.5),
            Sensor(at=(first + 0.5, *rest), region="b", offset=2),
            Sensor(on="right"),
            *gauges("left", "right"),
            *[Sensor(at=(first + 0.1, *rest), quantity="conductivity", gain=2)] * sampled,
        ],
    )
    values = {}
    for word in unknowns.split():
        place, _, tied = word.partition("=")
        name, _, arguments = place.partition(":")
        of = tuple(filter(None, arguments.split(",")))
        options = {"guess": problem.quantities[PLACES[name]].value, "of": of}
        if of:
            options["size"] = tuple(max(4, len(times) // 2) if argument == "t" else 4 for argument in of)
        if of == ("T",):
            options["range"] = ((0, 80),)
        values[PLACES[name]] = Unknown(tied) if tied else Unknown(name, **options)
    return problem.with_values(values)


def somewhere(model):
    """Coefficients off the guess, where no function is flat, and the size of a small change in each."""
    parameters = model.parameters
    scales = np.concatenate(
        [
            np.full(basis.size, 1 if basis.logarithmic else np.abs(parameters.guess[parameters.slices[name]]).max())
            for name, basis in parameters.bases.items()
        ]
    )
    return parameters.guess + 0.1 * scales * np.random.default_rng(0).uniform(-1, 1, len(scales)), scales


def assert_exact_jacobian(model, active, share=2e-6):
    """The Taylor test, for each unknown by itself so that none can hide behind another, and the transpose."""
    random, (point, scales) = np.random.default_rng(1), somewhere(model)
    jacobian, step = model.jacobian(point), 1e-3
    for name, span in model.parameters.slices.items():
        change = np.zeros(len(point))
        change[span] = scales[span] * random.uniform(0.2, 1, len(change[span]))
        slope = jacobian.apply(change)
        # The remainder of a central difference is of third order, so it is `step`² of the slope.
        central = (model.predict(point + step * change) - model.predict(point - step * change)) / (2 * step)
        size = np.abs(central[active]).max()
        assert size > 1e-3, name
        assert np.abs(slope - central)[active].max() < share * size, name
    change, weights = random.normal(size=len(point)), random.normal(size=active.shape)
    np.testing.assert_allclose(jacobian.apply_transposed(weights) @ change, np.sum(weights * jacobian.apply(change)))
    return jacobian
