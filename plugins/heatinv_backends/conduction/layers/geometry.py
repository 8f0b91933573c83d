"""The geometry of a layered body: where its faces are, and where its unknowns live."""

import numpy as np

from heatinv.plugin import InputError, Parameters, Problem, Quantity
from heatinv_backends.breaks import stated_breaks
from heatinv_backends.conduction.directions import CAPACITY_FACTORS

# A sensor this little outside the body, relative to its size, is on its face.
_ON_THE_FACE = 1e-9
# For an unknown thickness without a guess, which only has to be a start:
_CROSSINGS = 3  # how many times heat diffuses through the layer within the record
_USUAL_THICKNESS = 0.01  # m; when the material is not known either
_ROOM_FOR_SENSORS = 1.5  # its least size, over the depth of the deepest sensor


def curvature(problem: Problem) -> tuple[int, float]:
    """The area at x is factor × x^power: per m² of a slab, per metre of a cylinder, or of a whole sphere.

    Returns the power and the factor.
    """
    return {"slab": (0, 1.0), "cylinder": (1, 2 * np.pi), "sphere": (2, 4 * np.pi)}[problem.geometry.shape]


def interfaces(
    problem: Problem, parameters: Parameters | None = None, coefficients: np.ndarray | None = None
) -> np.ndarray:
    """The positions of all faces at the start. Without coefficients, an unknown thickness is at its guess."""
    thicknesses: list[float] = []
    for index in range(len(problem.geometry.layers)):
        quantity = problem.quantities["geometry", "layers", index, "thickness"]
        if parameters is not None and coefficients is not None:
            thickness = parameters.evaluate(quantity, coefficients, {"t": np.array([problem.start])})[0]
        elif quantity.unknown is None:
            thickness = quantity(t=problem.start)
        else:
            guess = problem.unknowns[quantity.unknown].guess
            thickness = guess if isinstance(guess, float) else _likely_thickness(problem, index, sum(thicknesses))
        thicknesses.append(float(thickness))
    return problem.geometry.inner_radius + np.cumsum([0.0, *thicknesses])


def _likely_thickness(problem: Problem, index: int, before: float) -> float:
    """One that heat crosses a few times in the record, and that holds the sensors: L² = diffusivity × time."""
    left = problem.geometry.inner_radius + before

    def stated(kind: str) -> float:
        quantity = problem.quantities.get(("region", problem.geometry.layers[index].name, kind))
        if quantity is None:
            return 1.0
        if quantity.unknowns:
            return np.nan
        value, _ = quantity.with_slope("T", x=left, t=problem.start, T=problem.typical_temperature)
        return float(value)

    diffusivity = stated("conductivity") / np.prod([stated(kind) for kind in CAPACITY_FACTORS])
    squared = diffusivity * (problem.readings.times[-1] - problem.start) / _CROSSINGS
    thickness = np.sqrt(squared) if 0 < squared < np.inf else _USUAL_THICKNESS
    deepest = max((sensor.at[0] for sensor in problem.sensor if sensor.at), default=0.0) - left
    return float(max(thickness, _ROOM_FOR_SENSORS * deepest))


def refuse_outside(problem: Problem, faces: np.ndarray) -> None:
    """Raise InputError if a sensor lies outside the body that has these faces."""
    left, right = faces[[0, -1]]
    slack = _ON_THE_FACE * right
    for index, sensor in enumerate(problem.sensor):
        if sensor.at is None or left - slack <= sensor.at[0] <= right + slack:
            continue
        x = sensor.at[0]
        if any(quantity.unknown and quantity.kind == "thickness" for quantity in problem.quantities.values()):
            hint = 'With an unknown thickness, put a sensor on the right face with on = "right"'
        elif left <= x / 1000 <= right:
            hint = "Positions are in metres, and this looks like millimetres"
        else:
            hint = "Positions are in metres"
        raise InputError(
            f"x = {x:g} is {max(left - x, x - right):.3g} m outside the body, which runs from "
            f"{left:g} to {right:g} m. {hint}",
            ("sensor", index, "at"),
        )


def layer_parameters(problem: Problem) -> Parameters:
    """The layout of the unknowns, each of which spans its own layer or else the whole body."""
    faces = interfaces(problem)
    names = [layer.name for layer in problem.geometry.layers]

    def extent(quantity: Quantity) -> np.ndarray:
        box = np.zeros((3, 2))
        match quantity.key:
            case ("geometry", "layers", int(layer), _):
                box[0] = faces[layer : layer + 2]
            case ("region", str(name), *_):
                layer = names.index(name)
                box[0] = faces[layer : layer + 2]
            case _:
                box[0] = faces[[0, -1]]
        return box

    return Parameters(problem, extent)


def kinks(problem: Problem, parameters: Parameters, name: str) -> np.ndarray:
    """The positions at which a table or a spline that acts in the layer `name` is not smooth."""
    found = [np.zeros(0)]
    for key, quantity in problem.quantities.items():
        acts_in_layer = key[:2] == ("region", name) or key[0] == "initial"
        if not acts_in_layer or "x" not in quantity.arguments:
            continue
        rows = getattr(quantity.value, "rows", None)
        found.append(stated_breaks(quantity, "x", *interfaces(problem)[[0, -1]]))
        if quantity.unknown:
            found += [axis.breaks for axis in parameters.bases[quantity.unknown].axes if axis.argument == "x"]
        elif rows is not None:
            found.append(rows[:, 0])
    return np.concatenate(found)
