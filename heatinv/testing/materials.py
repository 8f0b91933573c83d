"""Closed forms for names in formulas, for materials beyond plain conduction, and for each way to start."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.errors import Key
from heatinv.problem.parts import Boundary, Contact, Data, Geometry, Initial, Layer, Region, Sensor
from heatinv.problem.parts.geometry import Ply
from heatinv.problem.parts.sensors import Pixel
from heatinv.problem.problem import Problem
from heatinv.problem.values import Table
from heatinv.testing.exact import ALPHA, CONDUCTIVITY, FLUX, PLACES, START, TIMES, C, Exact, K, L, Q, after_step, wall

_COLD = Boundary(temperature=20.0)
_HEATED = {"left": Boundary(flux=Q), "right": _COLD}
_STRAIGHT = 20 + Q * (L - PLACES) / K  # the steady temperatures of that wall
_SERIES_TERMS = 400


def material_cases() -> Iterator[Exact]:
    yield _switched_off()
    yield from _steady_materials()
    yield from _boxes()
    yield _melting()
    yield _growing_capacity()
    yield from _starts()


def _constants(*keys: Key) -> dict[Key, tuple[str, ...]]:
    return dict.fromkeys(keys, ())


def _switched_off() -> Exact:
    """A step of flux, less another that begins between two readings."""
    off = START + 9
    define = {"share": 0.5, "lamp": Table(np.array([[0, 2 * Q], [100, 2 * Q]]), of=("t",))}
    problem = replace(
        wall({}, initial=20.0), define=define, boundary={"left": Boundary(flux=f"share*lamp*(t < {off})")}
    )
    rise = after_step(PLACES, TIMES - START) - after_step(PLACES, TIMES - off)
    return Exact("a formula with names and a switch", problem, 20 + rise, _constants(("define", "share")))


def _halves(problem: Problem, first: Region, second: Region) -> Problem:
    geometry = Geometry(layers=(Layer("wall", L / 2), Layer("coat", L / 2)))
    return replace(problem, geometry=geometry, region={"wall": first, "coat": second})


def _steady_materials() -> Iterator[Exact]:
    straight = _STRAIGHT[None]
    in_watts = wall({"left": Boundary(power=Q), "right": _COLD}, power=Q)
    from_inside = Q * (L**2 - PLACES**2) / (2 * K * L)
    yield Exact("loads in watts", in_watts, straight + from_inside, _constants(("boundary", "left", "power")))
    yield Exact("an orthotropic wall", wall(_HEATED, conductivity=(K,)), straight, _constants((*CONDUCTIVITY, 0)))

    resistance = 3e-4
    filmed = wall({"left": Boundary(flux=Q, surface_resistance=resistance), "right": _COLD})
    outside = straight + Q * resistance * (PLACES == 0)
    yield Exact("a surface film", filmed, outside, _constants(("boundary", "left", "surface_resistance")))

    lumped = _halves(
        wall(_HEATED), Region(conductivity=np.inf, heat_capacity=C), Region(conductivity=K, heat_capacity=C)
    )
    lumped = replace(lumped, contact={"joint": Contact(between=("wall", "coat"), htc=1 / resistance)})
    temperatures = np.where(PLACES < L / 2, 20 + Q * (L / 2 / K + resistance), straight)
    yield Exact("a lumped mass behind a contact", lumped, temperatures, _constants(("contact", "joint", "htc")))

    peclet = 5
    moving = wall({"left": Boundary(temperature=120.0), "right": _COLD}, velocity=(peclet * ALPHA / L,))
    temperatures = 120 - 100 * np.expm1(peclet * PLACES[None] / L) / np.expm1(peclet)
    yield Exact("material that moves", moving, temperatures, _constants(("region", "wall", "velocity", 0)))


def _boxes() -> Iterator[Exact]:
    """The steady wall as a box that the backend meshes, with a face by its name and by its position."""
    sensors = tuple(Sensor(at=(float(x), L / 5)) for x in PLACES)
    material = {"body": Region(conductivity=K, heat_capacity=C)}
    box = Problem(geometry=Geometry(box=(L, L / 2)), region=material, boundary=_HEATED, sensor=sensors)
    yield Exact("a box", box, _STRAIGHT[None])
    picked = {"lit": Boundary(flux=Q, where=f"x < {L / 1000}"), "right": _COLD}
    yield Exact("a face picked by its position", replace(box, boundary=picked), _STRAIGHT[None])

    # The pixel's points lie to one side of its `at`, so a backend that reads there alone is found out.
    points = np.array([[0.2 * L, L / 2], [0.6 * L, L / 2]])
    pixel = Pixel(name="pixel", camera="camera", at=tuple(points[0]), points=points)
    yield Exact("a camera's pixel", replace(box, sensor=(pixel,)), np.array([[20 + 0.6 * Q * L / K]]))

    stack = Geometry(box=(L, L), stack=(Ply("base", L / 4), Ply("skin", 3 * L / 4)))
    layers = {"base": Region(conductivity=K / 2, heat_capacity=C), "skin": material["body"]}
    faces = {"top": Boundary(flux=Q), "bottom": _COLD}
    stacked = Problem(geometry=stack, region=layers, boundary=faces, sensor=(Sensor(at=(L / 3, L)),))
    yield Exact("a box of two layers", stacked, np.array([[20 + 1.25 * Q * L / K]]))


def _melting() -> Exact:
    """A uniform source raises the heat content by 2 K of sensible heat each second. The latent heat is worth 31 K."""
    material: dict[str, Any] = {"density": 8000.0, "specific_heat": C / 8000}
    material |= {"latent_heat": 31 * C / 8000, "melting": (45.0, 60.0)}
    problem = wall({}, initial=20.0, heat_capacity=None, source=2 * C, **material)
    temperature = np.interp(2 * (TIMES - START), [0, 25, 71, 171], [20, 45, 60, 160])
    free = _constants(("region", "wall", "latent_heat"))
    return Exact("latent heat", problem, np.outer(temperature, np.ones(len(PLACES))), free)


def _growing_capacity() -> Exact:
    """C (1 + t / τ) ∂T/∂t = S in an insulated wall, with t from the start."""
    doubling = 50.0  # τ, in s
    problem = wall({}, initial=20.0, heat_capacity=f"{C} * (1 + (t - {START}) / {doubling})", source=2 * C)
    temperature = 20 + 2 * doubling * np.log1p((TIMES - START) / doubling)
    readings = np.outer(temperature, np.ones(len(PLACES)))
    return Exact("a heat capacity that depends on time", problem, readings, _constants(("region", "wall", "source")))


def _starts() -> Iterator[Exact]:
    heated = wall(_HEATED, initial=20.0)
    unchanging = np.tile(_STRAIGHT, (len(TIMES), 1))
    yield Exact(
        "a steady start", replace(heated, initial=Initial("steady")), unchanging, {FLUX: ("t",), CONDUCTIVITY: ()}
    )

    columns = {str(index): column for index, column in enumerate(unchanging.T)}
    sensors = tuple(replace(sensor, column=str(index)) for index, sensor in enumerate(heated.sensor))
    read = replace(heated, initial=Initial("readings"), data=Data(TIMES, columns), sensor=sensors)
    yield Exact("a start from the readings", read, unchanging, {FLUX: ("t",)})

    # A wave that dies away: T = 20 + 50 exp(-βx) cos(ωt - βx), with β² = ω / 2α.
    period = 40.0
    omega = 2 * np.pi / period
    beta = np.sqrt(omega / (2 * ALPHA))
    wave = Boundary(temperature=f"20 + 50 * exp(-{beta}*x) * cos({omega}*t - {beta}*x)")
    periodic = replace(heated, boundary={"left": wave, "right": wave}, initial=Initial("periodic", period=period))
    temperatures = 20 + 50 * np.exp(-beta * PLACES) * np.cos(omega * TIMES[:, None] - beta * PLACES)
    yield Exact("a periodic start", periodic, temperatures, _constants(CONDUCTIVITY))

    # The cosine series of a step from 120 down to 20 in the middle.
    steel = Region(conductivity=K, heat_capacity=C)
    joined = _halves(wall({}, initial=20.0), replace(steel, initial=120.0), steel)
    n = np.pi * np.arange(1, _SERIES_TERMS)[:, None, None]
    decay = np.exp(-(n**2) * ALPHA * (TIMES[:, None] - START) / L**2)
    temperatures = 70 + (200 * np.sin(n / 2) / n * np.cos(n * PLACES / L) * decay).sum(axis=0)
    temperatures[0] = np.where(PLACES < L / 2, 120, 20)
    yield Exact("a start for each region", joined, temperatures, _constants(("region", "wall", "initial")))
