import numpy as np
import pytest

from heatinv import Data, InputError, Problem, Unknown, load_case

LAYER = {"layers": [{"name": "a", "thickness": 0.01}]}
SOLID = {"conductivity": 1, "density": 1000, "specific_heat": 1000}
P = Unknown("P", guess=2)


def slab(define=None, flux=1, region=None, **tables):
    defaults = {"initial": {"temperature": 20}, "time": {"end": 10, "step": 1}, "geometry": LAYER}
    return Problem(
        define=define or {},
        region={"a": SOLID | (region or {})},
        boundary={"left": {"flux": flux}},
        **defaults | tables,
    )


def flux_of(problem):
    return problem.quantities["boundary", "left", "flux"]


def test_names_of_numbers_and_expressions_are_written_out():
    assert flux_of(slab({"e": -2, "b": "1e1 + e"}, "b * e**2")).value == 32
    assert flux_of(slab({"q": P}, "q")).unknown == "P"


@pytest.mark.parametrize(
    ("flux", "linear"), [("3*P*sin(t) + r/2", True), ("where(t < 1, P, r)", True), ("P*r", False), ("1/P", False)]
)
def test_a_formula_that_is_linear_in_its_unknowns_leaves_the_problem_linear(flux, linear):
    assert slab({"P": P, "r": Unknown("r", guess=1)}, flux).is_linear_in_unknowns == linear


@pytest.mark.parametrize(
    ("arguments", "key", "words"),
    [
        ({"define": {"a": "b + 1", "b": "2*a"}}, ("define", "b"), "a → b → a"),
        ({"define": {"speed": 1}, "flux": "sped"}, ("boundary", "left", "flux"), "speed"),
        ({"define": {"t": 1}}, ("define", "t"), "another name"),
        ({"define": {"P": P}, "flux": "t < P"}, ("boundary", "left", "flux"), "tanh"),
        ({"define": {"P": Unknown("P")}, "flux": "exp(P)"}, ("define", "P"), "guess"),
        ({"region": {"conductivity": [1, 2]}}, ("region", "a", "conductivity"), "1D"),
        ({"region": {"latent_heat": 1, "melting": [5, 4]}}, ("region", "a", "melting"), "lower first"),
        ({"initial": {"temperature": "periodic", "period": 11}}, ("initial", "period"), "longer than the record"),
        ({"initial": {"temperature": "readings"}}, ("initial", "temperature"), "reading at the start"),
        (
            {"region": {"heat_capacity": 1, "density": None, "specific_heat": None, "latent_heat": 1, "melting": 4}},
            ("region", "a", "latent_heat"),
            "density",
        ),
    ],
)
def test_a_mistake_is_named_with_its_key_and_remedy(arguments, key, words):
    with pytest.raises(InputError, match=words) as raised:
        slab(**arguments)
    assert raised.value.key == key


def test_a_sensor_may_read_a_formula_of_columns():
    data = Data([0, 1, 2], {"in": [1, 2, 3], "out": [3, np.nan, 7]})
    define = {"a": {"column": "in"}, "b": {"column": "out"}, "mean": "(a + b)/2"}
    problem = slab(define, data=data, time=None, sensor=[{"column": "mean", "at": [0]}])
    np.testing.assert_equal(problem.readings.values[:, 0], [2, np.nan, 5])


def test_defined_columns_are_converted_only_if_they_are_temperatures(tmp_path):
    (tmp_path / "log.csv").write_text("t,A,B,W\n0,32,50,100\n1,212,230,100\n")
    (tmp_path / "case.toml").write_text("""
        data = { file = "log.csv", temperature_unit = "degF" }
        define = { a.column = "A", b.column = "B", watts.column = "W", mean = "(a + b)/2" }
        geometry.layers = [{ name = "a", thickness = 0.01 }]
        region.a = { conductivity = 1, heat_capacity = 1e6 }
        boundary.left.flux = "watts / 2"
        initial.temperature = 0
        sensor = [{ column = "mean", at = [0] }]""")
    problem = load_case(tmp_path / "case.toml").problem
    assert problem.readings.values[:, 0] == pytest.approx([5, 105])
    assert flux_of(problem)(t=0.5) == 50


@pytest.mark.parametrize(
    "text",
    [
        "sin(9*t) * cos(t*t) - tan(t)",
        "(t - 1)**2 / (t - 1.5) + abs(t - 1)**0.5 + (t - 1)**-2",
        "where(mod(t, 0.3) < 0.1, erf(t - 1), -sqrt(t)) * table",
        "max(log(t), tanh(1 - t)) * exp(-t) + (t - 1)**3 + 2**t",
    ],
)
def test_bounds_hold_every_value_and_close_in(text):
    table = {"table": [[0, 1], [1, -3], [1.01, 4], [2, 0]], "of": ["t"]}
    flux = flux_of(slab({"table": table}, text))
    random = np.random.default_rng(0)
    lows = random.uniform(0.01, 2, 2000)
    widths = 10 ** random.uniform(-7, 0, 2000)
    least, most = flux.bounds(t=(lows, lows + widths))
    values = flux(t=lows + widths * np.linspace(0, 1, 9)[:, None])
    assert ((least - 1e-12 <= values) & (values <= most + 1e-12)).all()
    assert np.median((most - least)[widths < 1e-5]) < 1e-4


def test_switches_are_located():
    brackets = flux_of(slab(flux="(mod(t, 4) < 1) * (t <= 8.5) * (x < t)")).switches(0, 10)
    assert brackets.mean(axis=1) == pytest.approx([1, 4, 5, 8, 8.5, 9], abs=1e-10)
