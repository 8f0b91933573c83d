"""Python functions as values."""

import copy
import functools
import math
import pickle
from math import exp

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, interp1d

import heatinv as hi
from heatinv.problem.callback import callbacks_in
from heatinv.problem.quantity import Quantity
from launch import python

POINTS = np.array([-3.0, 0.5, 2.0, 7.5, 40.0, 150.0])
SPLINE = CubicSpline([-50, 0, 100, 200], [2500, 0, 1e4, 4e4])  # T², exactly


def source(function):
    return Quantity(("region", "wall", "source"), hi.Region(conductivity=1, source=function).source)


def in_steps(T, rate=2):
    if T < 0:
        return 0
    if 1 < T <= 10 or T > 100:
        T -= 1
        return rate * T
    return max(T, 20)


def for_arrays_only(T):
    values = np.ones_like(T)
    values[T > 5] = T[T > 5]
    return values


def by_type(T):
    return 2 * T if isinstance(T, float | np.ndarray) else T


@pytest.mark.parametrize(
    ("function", "is_arithmetic"),
    [
        (lambda T: 14 + 0.015 * T - (-2) ** 2 / (1 + T**2), True),
        (lambda T: math.sin(T) * exp(-T / 50) + math.sqrt(2) * math.pi, True),
        (lambda T: np.where((T > 1) & (T <= 10), np.clip(T, 3, 5), np.float64(2) * abs(T) % 7), True),
        (lambda T: np.polyval([1e-3, -0.1, 4], T), True),
        (functools.partial(lambda T, x: T * x, x=3), True),
        (in_steps, True),
        (lambda T: SPLINE(T), False),
        (lambda T: 2 * np.interp(T, [0, 10], [1, 3]), False),
        (lambda T: math.gamma(abs(T) / 10) + math.log(abs(T), 3), False),
        (lambda T: 5 if T == 2 else 1, False),
        (by_type, False),
    ],
)
def test_a_function_keeps_its_values(function, is_arithmetic):
    quantity = source(function)
    assert quantity.arguments == {"T"}
    assert_allclose(quantity(T=POINTS), [function(point) for point in POINTS.tolist()], rtol=1e-13)
    assert bool(callbacks_in(quantity.value)) != is_arithmetic


def test_other_forms_of_function():
    assert source(lambda T: np.where(~(T > 5), 1, 2))(T=POINTS).tolist() == [1, 1, 1, 2, 2, 2]
    assert source(for_arrays_only)(T=POINTS).tolist() == [1, 1, 1, 7.5, 40, 150]
    assert source(lambda t, /, x, *, z: t - x / z)(x=6.0, z=3.0, t=10.0) == 8
    assert source(lambda t: np.interp(t, [0, 10], [1, 3])).value.rows.tolist() == [[0, 1], [10, 3]]
    assert source(lambda t: 1e4 if t < 5 else 0).switches(0, 10) == pytest.approx(np.array([[5, 5]]))
    assert hi.Boundary(where=lambda z: z > 0.005).where == "z > 0.005"
    assert hi.Unknown("k", of="x", guess=lambda x: 1 + x).guess == "1 + x"


def test_a_called_function_has_slopes_up_to_the_ends_of_its_table():
    assert_allclose(source(lambda T: SPLINE(T)).with_slope("T", T=POINTS)[1], 2 * POINTS, rtol=1e-7)
    line = interp1d([0, 100], [1, 3])
    values, slopes = source(lambda T: line(T)).with_slope("T", T=np.array([0.0, 100, 101]))
    assert_allclose(values, [1, 3, np.nan])
    assert_allclose(slopes, [0.02, 0.02, 0])


def wall(conductivity, flux=1e4, **more):
    return hi.Problem(
        geometry={"layers": [{"name": "wall", "thickness": 0.1}]},
        region={"wall": {"conductivity": conductivity}},
        boundary={"left": {"flux": flux}, "right": {"temperature": 0}},
        **{"sensor": [{"at": 0}]} | more,
    )


# With k = 10 + T²/1000, the heat balance ∫ k dT = q L gives 10 T + T³/3000 = 1000 on the heated face.
HOT = max(np.roots([1 / 3000, 0, 10, -1000]).real)


@pytest.mark.parametrize("conductivity", [lambda T: 10 + T**2 / 1000, lambda T: 10 + SPLINE(T) / 1000])
def test_a_conductivity_gives_its_closed_form(conductivity):
    assert hi.simulate(wall(conductivity)).sensors["s1"].model == pytest.approx([HOT], rel=1e-5)


@pytest.mark.parametrize("law", [lambda T, k0: k0 + T**2 / 1000, lambda T, k0: k0 + SPLINE(T) / 1000])
def test_another_argument_is_a_defined_name_and_may_be_fitted(law):
    sensors = [{"at": 0, "value": HOT, "noise": 0.01}]
    result = hi.run(wall(law, define={"k0": hi.Unknown("k0", guess=5)}, sensor=sensors))
    assert result["k0"].value == pytest.approx(10, rel=1e-3)


def test_a_called_load_brings_its_heat():
    problem = hi.Problem(
        geometry={"layers": [{"name": "wall", "thickness": 0.001}]},
        region={"wall": {"conductivity": 400, "heat_capacity": 1e6}},
        boundary={"left": {"flux": lambda t: [1000, 3000, 0][min(int(t / 1.3), 2)]}},
        initial={"temperature": 0},
        time={"end": 5, "step": 1},
        sensor=[{"at": 0}],
    )
    assert hi.simulate(problem).sensors["s1"].model[-1] == pytest.approx(4 * 1.3, rel=1e-4)


def test_a_problem_with_a_function_can_be_copied():
    for problem in (wall(lambda T: 2 * T), wall(by_type)):
        for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
            assert twin.quantities["region", "wall", "conductivity"](T=4.0) == 8


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (SPLINE, "does not say what it depends on"),
        (np.exp, "does not say what it depends on"),
        (lambda *values: 1, "must be named"),
        (lambda t, T=60: t / T, "T has a default"),
        (lambda temp: temp, "'temp' has no meaning"),
        (lambda T: undefined * T, "NameError"),  # noqa: F821
        (lambda T: None, "plain number"),
        (lambda x: 1 + np.random.default_rng().random(), "random"),
        (lambda x: np.cumsum(x), "in an array than alone"),
        ("python_f_0123abcd(T)", "another program"),
    ],
)
def test_a_function_that_cannot_be_meant_names_its_key(function, words):
    with pytest.raises(hi.InputError, match=f"region.wall.conductivity: .*{words}"):
        wall(function)


ON_RANKS = """
import heatinv as hi, math
problem = hi.Problem(
    geometry={"box": ["100 mm", "10 mm"]},
    region={"body": {"conductivity": lambda T: 10 + math.fsum([T * T]) / 1000}},
    boundary={"left": {"flux": hi.Unknown("q")}, "right": {"temperature": lambda y: 0 * y}},
    sensor=[{"at": [0, 0.005], "value": %r, "noise": 0.05}],
)
result = hi.run(problem)
found = result._live.ranks.gather(float(result["q"].value))
if result._live.ranks.rank == 0:
    print(*found)
"""


def test_functions_on_two_ranks():
    run = python("-c", ON_RANKS % float(HOT), ranks=2)
    assert [float(word) for word in run.stdout.split()] == pytest.approx([1e4, 1e4], rel=2e-3), run.stderr


def test_another_program_is_not_handed_a_python_function():
    options = {"external": {"command": ["true"]}}
    with pytest.raises(hi.InputError, match="conductivity: is a Python function"):
        hi.simulate(wall(lambda T: 10 + SPLINE(T)), backend="external", options=options, allow_commands=True)
