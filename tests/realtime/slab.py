"""A steel slab whose readings come from finite volumes, and so owe nothing to the backends."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown

THICKNESS, CAPACITY, NOISE = 0.01, 4e6, 0.02
TIMES = np.linspace(0, 60, 241)
PLACES = {"near": 0.002, "far": 0.008}

CASE = """
[data]
file = "log.csv"
[geometry]
layers = [{ name = "wall", thickness = 0.01 }]
[region.wall]
conductivity = 20
heat_capacity = 4e6
[boundary.left]
flux = { unknown = "q", of = ["t"] }
[initial]
temperature = 20
[[sensor]]
column = "near"
at = [0.002]
[[sensor]]
column = "far"
at = [0.008]
"""


def pulses(t):
    return 5e4 * np.exp(-(((t - 18) / 5) ** 2)) + 3e4 * np.exp(-(((t - 42) / 7) ** 2))


def insulated(t, temperature):
    return 0.0


@cache
def history(left=pulses, right=insulated, slope=0.0):
    """The sensors' temperatures as a function of time, under k = 20 + slope (T - 20)."""
    cells = 100
    width = THICKNESS / cells

    def rates(t, field):
        between = (20 + slope * ((field[1:] + field[:-1]) / 2 - 20)) * -np.diff(field) / width
        return -np.diff([left(t), *between, -right(t, 1.5 * field[-1] - 0.5 * field[-2])]) / width / CAPACITY

    pattern = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(cells, cells))
    solved = solve_ivp(
        rates, (0, 60), np.full(cells, 20.0), "BDF", rtol=1e-8, jac_sparsity=pattern, dense_output=True, max_step=0.5
    )
    # Each sensor lies between two cells.
    return lambda times: {
        name: solved.sol(times)[round(at / width) - 1 :][:2].mean(axis=0) for name, at in PLACES.items()
    }


def problem(times=TIMES, seed=0, noise=NOISE, truth=None, columns=None, **changes):
    random = np.random.default_rng(seed)
    readings = {
        name: exact + random.normal(0, noise, len(times)) for name, exact in (truth or history())(times).items()
    }
    made = Problem(
        geometry=Geometry(layers=[Layer("wall", THICKNESS)]),
        region={"wall": Region(conductivity=20, heat_capacity=CAPACITY)},
        boundary={"left": Boundary(flux=Unknown("q", of="t"))},
        initial=Initial(20, time=0),
        sensor=[Sensor(column=name, at=at) for name, at in PLACES.items()],
        data=Data(times, readings | (columns or {})),
    )
    return replace(made, **changes)


def lines(case):
    rows = np.column_stack([case.data.times, *case.data.columns.values()])
    return [",".join(["t", *case.data.columns]), *(",".join(map(repr, row)) for row in rows.tolist())]


def streamed(prepared, case, warn=None):
    stream, instants = prepared.stream(warn), []
    for row, time in enumerate(case.data.times):
        instants += stream.update(time, {name: column[row] for name, column in case.data.columns.items()})
    return instants + stream.finish()


def bands(instants, name="q"):
    """Value, lower and upper, by times by points."""
    return np.array([[part[name] for part in instant[1:]] for instant in instants]).swapaxes(0, 1)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)
