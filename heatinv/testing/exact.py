"""Problems with closed forms. Each has as few features as it can, so that a narrow backend can still be tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heatinv.errors import Key
from heatinv.problem.parts import Boundary, Contact, Data, Geometry, Initial, Layer, Region, Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.values import Unknown

# A steel wall: thickness, conductivity, heat capacity and diffusivity. A flux of Q across it takes 100 K.
L, K, C, Q = 0.02, 20.0, 4e6, 1e5
ALPHA = K / C
PLACES = L * np.array([0.0, 0.23, 0.71, 1.0])
# Uneven, and not from zero, as a logger's times can be.
START = 3.0
TIMES = START + np.append(np.arange(0, 20, 2.0), np.arange(20, 51, 3.0))

FLUX: Key = ("boundary", "left", "flux")
CONDUCTIVITY: Key = ("region", "wall", "conductivity")
INITIAL: Key = ("initial", "temperature")
_COLD = Boundary(temperature=20.0)
_HEATED = {"left": Boundary(flux=Q), "right": _COLD}


@dataclass(frozen=True, eq=False)
class Exact:
    """`readings` are times by sensors. The quantities in `free` can be made unknown functions of those arguments."""

    name: str
    problem: Problem
    readings: np.ndarray
    free: Mapping[Key, tuple[str, ...]] = field(default_factory=dict)

    @property
    def signal(self) -> float:
        return float(np.nanmax(self.readings) - np.nanmin(self.readings))

    def freed(self, *keys: Key) -> Problem:
        """The problem with unknowns of a few coefficients at `keys`, whose guesses are not the truth."""
        unknowns = {}
        for key in keys:
            name = "initial" if key == INITIAL else str(key[-1])
            guess = 0.8 * float(self.problem.quantities[key](x=L / 2, t=self.problem.start))
            unknowns[key] = Unknown(name, of=self.free[key], size=(5,) if self.free[key] else None, guess=guess)
        return self.problem.with_values(unknowns)


def wall(
    boundary: Mapping[str, Boundary],
    places: Any = PLACES,
    *,
    initial: float | str | None = None,
    times: np.ndarray = TIMES,
    **material: Any,
) -> Problem:
    """Steady, unless it has an `initial` temperature."""
    return Problem(
        geometry=Geometry(layers=(Layer("wall", L),)),
        region={"wall": Region(**{"conductivity": K, "heat_capacity": C} | material)},
        boundary=boundary,
        sensor=tuple(Sensor(at=(float(x),)) for x in places),
        initial=None if initial is None else Initial(initial),
        data=None if initial is None else Data(times, {}),
    )


def after_step(x: Any, elapsed: np.ndarray) -> np.ndarray:
    """The rise of a wall that is insulated on the right, since a flux of Q began on the left: times by places."""
    n, fourier, depth = np.arange(1, 400)[:, None, None], ALPHA * np.maximum(elapsed, 0)[:, None] / L**2, x / L
    series = (np.exp(-((n * np.pi) ** 2) * fourier) * np.cos(n * np.pi * depth) / n**2).sum(axis=0)
    return (fourier > 0) * Q * L / K * (fourier + 1 / 3 - depth + depth**2 / 2 - 2 / np.pi**2 * series)


def heated() -> Exact:
    problem = wall({"left": Boundary(flux=Q)}, initial=20.0)
    free = {FLUX: ("t",), INITIAL: (), CONDUCTIVITY: ("x",), ("region", "wall", "heat_capacity"): ()}
    return Exact("a step of flux", problem, 20 + after_step(PLACES, TIMES - START), free)


def _warming() -> Exact:
    """T = 20 + t + x²/2α, which needs a constant flux on the right."""
    x, t = PLACES, TIMES[:, None]
    faces = {"left": Boundary(temperature="20 + t"), "right": Boundary(flux=C * L)}
    return Exact(
        "a held temperature that rises",
        wall(faces, initial=f"{20 + START} + x**2 / {2 * ALPHA}"),
        20 + t + x**2 / (2 * ALPHA),
        {("boundary", "left", "temperature"): ("t",), INITIAL: ("x",)},
    )


def transient_cases() -> Iterator[Exact]:
    x, t = PLACES, TIMES[:, None]
    yield heated()
    yield (rising := _warming())
    ball = wall({"right": _COLD}, x[1:], initial=f"20 + 50 * sin(pi * (x + 1e-12) / {L}) / (pi * (x + 1e-12) / {L})")
    yield Exact(
        "a sphere that cools",
        replace(ball, geometry=replace(ball.geometry, shape="sphere")),
        20 + 50 * np.sinc(x[1:] / L) * np.exp(-ALPHA * (np.pi / L) ** 2 * (t - START)),
    )
    yield Exact(
        "a loss that grows with time",
        wall({}, initial=70.0, loss=f"{C / 1000} * t", ambient=20.0),
        20 + 50 * np.exp(-(t**2 - START**2) / 2000) + 0 * x,
    )
    thickness = f"({L} - {L / 250} * (t - {START}))"
    receding = replace(rising.problem, sensor=rising.problem.sensor[:3]).with_values(
        {("geometry", "layers", 0, "thickness"): thickness, ("boundary", "right", "flux"): f"{C} * {thickness}"}
    )
    yield Exact("a face that recedes", receding, rising.readings[:, :3], {("boundary", "right", "flux"): ("t",)})


def _steady(name: str, problem: Problem, readings: Any, *free: Key) -> Exact:
    return Exact(name, problem, np.array([readings], float), dict.fromkeys(free, ()))


def _conducting() -> Exact:
    """k = K (1 + (T - 20)/200), by Kirchhoff's transform."""
    problem = wall(_HEATED, conductivity=f"{K} * (1 + (T - 20) / 200)")
    readings = 20 + 200 * (np.sqrt(1 + Q * (L - PLACES) / K / 100) - 1)
    return _steady("a conductivity that depends on temperature", problem, readings, FLUX)


def steady_cases() -> Iterator[Exact]:
    x, drop = PLACES, Q * (L - PLACES) / K
    yield _steady("a flux into the left face", wall(_HEATED), 20 + drop, FLUX, CONDUCTIVITY)
    yield _steady(
        "a flux into the right face, and convection",
        wall({"left": Boundary(htc=2000.0, ambient=30.0), "right": Boundary(flux=Q)}),
        30 + Q / 2000 + Q * x / K,
        *[("boundary", "left", kind) for kind in ("htc", "ambient")],
    )
    yield _steady(
        "a source and a loss",
        wall({"right": _COLD}, source=8e6, loss=4 * K / L**2, ambient=30.0),
        70 - 50 * np.cosh(2 * x / L) / np.cosh(2),
        *[("region", "wall", kind) for kind in ("source", "loss")],
    )
    yield _steady(
        "a gain and an offset",
        wall(_HEATED).with_values({("sensor", 1, "gain"): -0.5, ("sensor", 1, "offset"): 7.0}),
        (20 + drop) * [1, -0.5, 1, 1] + [0, 7, 0, 0],
        *[("sensor", 1, kind) for kind in ("gain", "offset")],
    )
    tube = Geometry(layers=(Layer("wall", L),), shape="cylinder", inner_radius=L)
    yield _steady("a tube", replace(wall(_HEATED, L + x), geometry=tube), 20 + Q * L / K * np.log(2 * L / (L + x)))
    yield _steady(
        "a graded conductivity",
        wall(_HEATED, conductivity=f"{K} * exp(x / {L})"),
        20 + 100 * (np.exp(-x / L) - 1 / np.e),
    )
    yield _conducting()
    yield _steady(
        "radiation, from temperatures in °C",
        wall({"left": Boundary(flux=Q), "right": Boundary(emissivity=0.8, surroundings=500.0)}),
        (Q / 0.8 / 5.670374419e-8 + 773.15**4) ** 0.25 - 273.15 + drop,
        ("boundary", "right", "emissivity"),
    )
    coated = replace(
        wall(_HEATED),
        geometry=Geometry(layers=(Layer("wall", L / 2), Layer("coat", L / 2))),
        region={"wall": Region(conductivity=K, heat_capacity=C), "coat": Region(conductivity=K / 2, heat_capacity=C)},
    )
    layered = 20 + drop + np.minimum(drop, 50)
    yield _steady("two materials", coated, layered)
    joint = {"joint": Contact(between=("wall", "coat"), resistance=3e-4)}
    yield _steady(
        "a contact", replace(coated, contact=joint), layered + 30 * (x < L / 2), ("contact", "joint", "resistance")
    )
    gauges = tuple(Sensor(quantity="flux", on=face) for face in ("left", "right"))
    held = wall({"left": Boundary(temperature=120.0), "right": _COLD})
    yield _steady("flux sensors, positive into the body", replace(held, sensor=gauges), [Q, -Q], CONDUCTIVITY)
    samples = (Sensor(at=(0.0,)), Sensor(quantity="conductivity", at=(L / 3,)))
    yield _steady("a conductivity sensor", replace(wall(_HEATED), sensor=samples), [120, K])


def settled(case: Exact) -> Exact:
    """A steady case as the end of a long transient, for a backend that has no steady solver."""
    times = np.linspace(0, 40 * L**2 / ALPHA, 21)
    sensors = tuple(replace(sensor, start=times[-1]) for sensor in case.problem.sensor)
    problem = replace(case.problem, initial=Initial(20.0), data=Data(times, {}), sensor=sensors)
    return replace(case, problem=problem, readings=np.where(problem.readings.active, case.readings, np.nan))
