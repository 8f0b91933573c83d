"""Problems with closed forms. Each has as few features as it can, so that a narrow backend can still be tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heatinv.errors import Key
from heatinv.problem.parts import Boundary, Contact, Data, Geometry, Initial, Layer, Region, Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import kind_in
from heatinv.problem.values import Unknown

# A steel wall, across which a flux of Q takes 100 K.
L = 0.02  # thickness, m
K = 20.0  # conductivity, W/(m·K)
C = 4e6  # heat capacity, J/(m³·K)
Q = 1e5  # W/m²
ALPHA = K / C  # diffusivity, m²/s
# The sensors: on both faces, and at two depths that are unlikely to be a grid's nodes.
PLACES = L * np.array([0.0, 0.23, 0.71, 1.0])
# Uneven, and not from zero, as a logger's times can be.
START = 3.0
TIMES = START + np.append(np.arange(0, 20, 2.0), np.arange(20, 51, 3.0))

FLUX: Key = ("boundary", "left", "flux")
CONDUCTIVITY: Key = ("region", "wall", "conductivity")
INITIAL: Key = ("initial", "temperature")
_COLD = Boundary(temperature=20.0)
_HEATED = {"left": Boundary(flux=Q), "right": _COLD}
_HTC = 2000.0  # W/(m²·K); a Biot number of two, so that both the face and the wall matter

_GUESS_SHARE = 0.8  # of the truth, so that a backend which ignores the coefficients shows
_FUNCTIONS = 5  # in an unknown function: the fewest for a cubic spline with an inner break
_SERIES_TERMS = 400  # far more than the first time after the start needs
_STEFAN_BOLTZMANN = 5.670374419e-8
_ZERO_CELSIUS = 273.15


@dataclass(frozen=True, eq=False)
class Exact:
    """A problem with its true readings.

    Attributes:
        readings: Times by sensors; NaN where they are not known.
        free: The quantities that can be made unknown, each with the arguments of which it is then a function.
        outflow: In a steady case with a Dirichlet temperature on the right, the flux that leaves there, in W/m².
    """

    name: str
    problem: Problem
    readings: np.ndarray
    free: Mapping[Key, tuple[str, ...]] = field(default_factory=dict)
    outflow: float | None = None

    @property
    def signal(self) -> float:
        return float(np.nanmax(self.readings) - np.nanmin(self.readings))

    def freed(self, *keys: Key) -> Problem:
        """The problem with unknowns of a few coefficients at `keys`, whose guesses are not the truth."""
        unknowns = {}
        for key in keys:
            name = "initial" if key == INITIAL else kind_in(key)
            arguments = self.free[key]
            guess = _GUESS_SHARE * float(self.problem.quantities[key](x=L / 2, t=self.problem.start))
            unknowns[key] = Unknown(name, of=arguments, size=(_FUNCTIONS,) if arguments else None, guess=guess)
        return self.problem.with_values(unknowns)


def wall(
    boundary: Mapping[str, Boundary],
    places: Any = PLACES,
    *,
    initial: float | str | None = None,
    times: np.ndarray = TIMES,
    **material: Any,
) -> Problem:
    """The steel wall, with sensors at `places`. It is steady, unless it has an `initial` temperature."""
    return Problem(
        geometry=Geometry(layers=(Layer("wall", L),)),
        region={"wall": Region(**{"conductivity": K, "heat_capacity": C} | material)},
        boundary=boundary,
        sensor=tuple(Sensor(at=(float(x),)) for x in places),
        initial=None if initial is None else Initial(initial),
        data=None if initial is None else Data(times, {}),
    )


def after_step(x: Any, elapsed: np.ndarray) -> np.ndarray:
    """The rise of a wall that is insulated on the right, since a flux of Q began on the left: times by places.

    ΔT = (Q L / K) (Fo + 1/3 - ξ + ξ²/2 - (2/π²) Σ exp(-n²π² Fo) cos(nπξ) / n²), with ξ = x/L and Fo = αt/L².
    """
    n = np.arange(1, _SERIES_TERMS)[:, None, None]
    fourier = ALPHA * np.maximum(elapsed, 0)[:, None] / L**2
    depth = x / L
    series = (np.exp(-((n * np.pi) ** 2) * fourier) * np.cos(n * np.pi * depth) / n**2).sum(axis=0)
    rise = Q * L / K * (fourier + 1 / 3 - depth + depth**2 / 2 - 2 / np.pi**2 * series)
    return np.where(fourier > 0, rise, 0)


def heated() -> Exact:
    problem = wall({"left": Boundary(flux=Q)}, initial=20.0)
    free = {FLUX: ("t",), INITIAL: (), CONDUCTIVITY: ("x",), ("region", "wall", "heat_capacity"): ()}
    return Exact("a step of flux", problem, 20 + after_step(PLACES, TIMES - START), free)


def _warming() -> Exact:
    """T = 20 + t + x²/2α, which needs a constant flux on the right."""
    faces = {"left": Boundary(temperature="20 + t"), "right": Boundary(flux=C * L)}
    return Exact(
        "a Dirichlet temperature that rises",
        wall(faces, initial=f"{20 + START} + x**2 / {2 * ALPHA}"),
        20 + TIMES[:, None] + PLACES**2 / (2 * ALPHA),
        {("boundary", "left", "temperature"): ("t",), INITIAL: ("x",)},
    )


def _cooling_sphere() -> Exact:
    """The slowest mode: T = 20 + 50 sin(πr/L) / (πr/L) exp(-απ²t/L²)."""
    radii = PLACES[1:]
    angle = f"(pi * (x + 1e-12) / {L})"  # never zero, at which the quotient is not defined
    slab = wall({"right": _COLD}, radii, initial=f"20 + 50 * sin{angle} / {angle}")
    decay = np.exp(-ALPHA * (np.pi / L) ** 2 * (TIMES[:, None] - START))
    sphere = replace(slab, geometry=replace(slab.geometry, shape="sphere"))
    return Exact("a sphere that cools", sphere, 20 + 50 * np.sinc(radii / L) * decay)


def _growing_loss() -> Exact:
    """A uniform body with T' = -(t/1000) (T - 20)."""
    problem = wall({}, initial=70.0, loss=f"{C / 1000} * t", ambient=20.0)
    temperature = 20 + 50 * np.exp(-(TIMES**2 - START**2) / 2000)
    return Exact("a loss that grows with time", problem, np.outer(temperature, np.ones(len(PLACES))))


def _receding() -> Exact:
    """The field of `_warming`, cut off at a moving face by the flux that it has there."""
    whole = _warming()
    thickness = f"({L} - {L / 250} * (t - {START}))"
    flux = ("boundary", "right", "flux")
    # The face leaves the last sensor behind.
    problem = replace(whole.problem, sensor=whole.problem.sensor[:-1])
    problem = problem.with_values({("geometry", "layers", 0, "thickness"): thickness, flux: f"{C} * {thickness}"})
    return Exact("a face that recedes", problem, whole.readings[:, :-1], {flux: ("t",)})


def transient_cases() -> Iterator[Exact]:
    yield from (heated(), _warming(), _cooling_sphere(), _growing_loss(), _receding())


def _steady(name: str, problem: Problem, readings: Any, *free: Key, outflow: float | None = None) -> Exact:
    return Exact(name, problem, np.array([readings], float), dict.fromkeys(free, ()), outflow)


def steady_cases() -> Iterator[Exact]:
    x = PLACES
    drop = Q * (L - x) / K  # from x to the right face
    yield _steady("a flux into the left face", wall(_HEATED), 20 + drop, FLUX, CONDUCTIVITY, outflow=Q)
    yield _steady(
        "a flux into the right face, and convection",
        wall({"left": Boundary(htc=_HTC, ambient=30.0), "right": Boundary(flux=Q)}),
        30 + Q / _HTC + Q * x / K,
        *[("boundary", "left", kind) for kind in ("htc", "ambient")],
    )
    yield _steady(
        "a source and a loss",
        wall({"right": _COLD}, source=8e6, loss=4 * K / L**2, ambient=30.0),
        70 - 50 * np.cosh(2 * x / L) / np.cosh(2),
        *[("region", "wall", kind) for kind in ("source", "loss")],
        outflow=K * 50 * 2 / L * np.tanh(2),
    )
    tube = Geometry(layers=(Layer("wall", L),), shape="cylinder", inner_radius=L)
    yield _steady(
        "a tube",
        replace(wall(_HEATED, L + x), geometry=tube),
        20 + Q * L / K * np.log(2 * L / (L + x)),
        outflow=Q / 2,
    )
    yield _steady(
        "a graded conductivity",
        wall(_HEATED, conductivity=f"{K} * exp(x / {L})"),
        20 + 100 * (np.exp(-x / L) - 1 / np.e),
        outflow=Q,
    )
    yield _steady(
        "a conductivity that depends on temperature",
        wall(_HEATED, conductivity=f"{K} * (1 + (T - 20) / 200)"),
        20 + 200 * (np.sqrt(1 + drop / 100) - 1),  # by Kirchhoff's transform
        FLUX,
        outflow=Q,
    )
    radiating_face = (Q / 0.8 / _STEFAN_BOLTZMANN + (500 + _ZERO_CELSIUS) ** 4) ** 0.25 - _ZERO_CELSIUS
    yield _steady(
        "radiation, from temperatures in °C",
        wall({"left": Boundary(flux=Q), "right": Boundary(emissivity=0.8, surroundings=500.0)}),
        radiating_face + drop,
        ("boundary", "right", "emissivity"),
    )
    yield from _layered_cases()
    yield from _other_sensors()


def _layered_cases() -> Iterator[Exact]:
    """The right half of the wall conducts half as well, which doubles the drop across it."""
    coated = replace(
        wall(_HEATED),
        geometry=Geometry(layers=(Layer("wall", L / 2), Layer("coat", L / 2))),
        region={"wall": Region(conductivity=K, heat_capacity=C), "coat": Region(conductivity=K / 2, heat_capacity=C)},
    )
    temperature = 20 + Q / K * (L - PLACES + np.minimum(L - PLACES, L / 2))
    yield _steady("two materials", coated, temperature, outflow=Q)
    resistance = 3e-4
    jointed = replace(coated, contact={"joint": Contact(between=("wall", "coat"), resistance=resistance)})
    jump = np.where(PLACES < L / 2, Q * resistance, 0)
    yield _steady("a contact", jointed, temperature + jump, ("contact", "joint", "resistance"), outflow=Q)


def _other_sensors() -> Iterator[Exact]:
    gauges = tuple(Sensor(quantity="flux", on=face) for face in ("left", "right"))
    between = wall({"left": Boundary(temperature=120.0), "right": _COLD})
    yield _steady("flux sensors, positive into the body", replace(between, sensor=gauges), [Q, -Q], CONDUCTIVITY)
    samples = (Sensor(at=(0.0,)), Sensor(quantity="conductivity", at=(L / 3,)))
    yield _steady("a conductivity sensor", replace(wall(_HEATED), sensor=samples), [120, K], outflow=Q)


def with_gain_and_offset(case: Exact) -> Exact:
    """Any case, with its second sensor behind an amplifier."""
    settings: dict[Key, float] = {("sensor", 1, "gain"): -0.5, ("sensor", 1, "offset"): 0.2 * case.signal}
    gain, offset = settings.values()
    readings = case.readings.copy()
    readings[:, 1] = gain * readings[:, 1] + offset
    name = f"{case.name}, with a gain and an offset"
    free = {**case.free, **dict.fromkeys(settings, ())}
    return Exact(name, case.problem.with_values(settings), readings, free)


def with_convection(case: Exact) -> Exact | None:
    """The same temperatures, with convection on the right in place of the Dirichlet temperature, if it has one."""
    if case.outflow is None:
        return None
    cooled = Boundary(htc=_HTC, ambient=20 - case.outflow / _HTC)
    problem = case.problem.with_values({("boundary", "right"): cooled})
    return Exact(f"{case.name}, with convection", problem, case.readings, case.free)


def settled(case: Exact) -> Exact:
    """A steady case as the end of a long transient, for a backend that has no steady solver."""
    # Forty times the time of diffusion across the wall leaves nothing of the start.
    times = np.linspace(0, 40 * L**2 / ALPHA, 21)
    sensors = tuple(replace(sensor, start=times[-1]) for sensor in case.problem.sensor)
    problem = replace(case.problem, initial=Initial(20.0), data=Data(times, {}), sensor=sensors)
    return replace(case, problem=problem, readings=np.where(problem.readings.active, case.readings, np.nan))
