"""Bodies with every kind of material, start and formula, in which many values are unknown."""

from dataclasses import replace

import numpy as np

from backends.support import layers, plate
from backends.unknowns import TIMES, body
from heatinv import Data, Initial, Unknown

A, B = ("region", "a"), ("region", "b")
RIGHT = ("boundary", "right")
TABLE = {"table": [[0, 1], [0.3, 2], [1, 0.5]], "of": ["t"]}
K_OF_T = {(*A, "conductivity"): "2 + T/50"}


def u(name, guess, **options):
    return Unknown(name, guess=guess, **options)


def made(geometry, unknowns="", values=None, define=None, times=TIMES, **tables):
    problem = body(geometry, unknowns, times)
    problem = replace(problem, sensor=problem.sensor[:5], define=define or {}, **tables)
    return problem.with_values(values or {})


def with_first_readings(problem):
    sensors = [replace(sensor, column=f"c{i}") if i < 3 else sensor for i, sensor in enumerate(problem.sensor)]
    data = Data(TIMES, {f"c{i}": [value] * len(TIMES) for i, value in enumerate((70, 42, 31))})
    return replace(problem, sensor=sensors, data=data, initial=Initial("readings"))


def bodies(geometry):
    """By name. Each name that ends in "stepped" is the one before with a conductivity that depends on T."""
    on_mesh = not geometry.layers
    steady, periodic = Initial("steady", time=0), Initial("periodic", time=0, period=0.4)
    define = {"P": u("P", 30), "r": u("r", 0.2), "g": u("g", 5, of="t", size=(4,)), "h": u("h", 2), "w": TABLE}
    spot = {(*A, "source"): "P*w*(t < 0.2)*exp(-((x - 0.2 - 0.1*t)/r)**2) + h", (*RIGHT, "htc"): "1.5*h"}
    spot[*B, "source"] = "g*(1 + x)/2"
    film = {(*RIGHT, "surface_resistance"): u("film", 0.1), (*RIGHT, "power"): u("W", 9), (*B, "power"): u("V", 7)}
    film |= {("contact", "joint"): {"between": ["a", "b"], "htc": u("hc", 5)}}
    lumped = {(*B, "conductivity"): np.inf}
    both = {
        "formulas": made(geometry, "", spot, define),
        "steady start": made(geometry, "kb R h C q:t held:t", initial=steady),
        "start by region": made(geometry, "T0 C rho", {(*B, "initial"): u("Tb", 70)}, contact={}),
        "start from readings": with_first_readings(made(geometry, "kb q:t")),
        "film": made(geometry, "q:t kb", film),
        "lumped": made(geometry, "q:t R rho", lumped),
    }
    found = both | {f"{name}, stepped": problem.with_values(K_OF_T) for name, problem in both.items()}
    curve = {"k0": u("k0", 2), "b": u("b", 0.01), "c": u("c", 2, of="T", size=(4,), range=((0, 80),)), "w": TABLE}
    curve["g"] = define["g"]
    of_t = {(*A, "conductivity"): "k0*exp(b*T)", (*A, "heat_capacity"): "0.5*c", (*RIGHT, "htc"): "c*w + k0"}
    wax = {"conductivity": 1, "density": "2 + T/90", "specific_heat": u("cp", 0.6), "latent_heat": u("L", 9)}
    melting = {B: wax | {"melting": [u("Ts", 26), u("Tl", 47)]}}
    velocity = [u("u", 3), *[u("v", 0.4)] * on_mesh]
    found |= {
        "steady formulas": made(
            geometry, "", {(*A, "source"): "P*exp(-(x/r)**2)"}, {"P": define["P"], "r": define["r"]}, None
        ),
        "formulas of T": made(geometry, "", of_t | {(*RIGHT, "flux"): "g*w"}, curve),
        "periodic start": made(geometry, "kb C q:t held:t", K_OF_T, initial=periodic),
        "latent heat": made(geometry, "q:t T0", melting),
        "capacity in time": made(geometry, "C:t cp", {(*B, "density"): "2 + sin(9*t)"}),
        "moving": made(geometry, "k C q:t source", {(*A, "velocity"): velocity}),
    }
    if on_mesh:
        turned = {(*A, "conductivity"): [u("k1", 2), u("k2", 5, of="x", size=(4,))], (*A, "axes"): [[2, 1], [-1, 2]]}
        found["orthotropic"] = made(geometry, "q:y", turned)
        found["orthotropic, stepped"] = made(geometry, "q:y", turned | {(*RIGHT, "htc"): "3 + T/50"})
    return found


ON_LAYERS = bodies(layers())
ON_A_MESH = bodies(plate(2, 3))
