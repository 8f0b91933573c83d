"""What tikhonov recovers, from which starts and on which backends."""

import numpy as np
import pytest

from heatinv import Boundary, Geometry, Layer, Problem, Region, Sensor, Unknown, run
from strategies.support import FLUX, HTC, TIMES, C, K, assert_recovers, covered, measured, wall
from validation.rod import rod

BACKENDS = ("analytic", "galerkin", "fenicsx")


def off(name, truth, factor, **options):
    return Unknown(name, guess=factor and truth * factor, **options)


@pytest.fixture(scope="module")
def plain():
    return measured(wall(), backend="analytic")


@pytest.mark.parametrize(
    ("backend", "factors"),
    [
        *(("galerkin", factors) for factors in ((10, 10, 10), (0.1, 0.1, 0.1), (10, 0.1, 10), (0.1, 10, 0.1))),
        *((backend, (None, None, None)) for backend in BACKENDS),
    ],
)
def test_three_constants_from_far_off_or_from_no_guess(plain, backend, factors):
    truths = {"k": 15, "C": 3.6e6, "h": 600}
    unknowns = [off(name, truth, factor) for (name, truth), factor in zip(truths.items(), factors, strict=True)]
    result = run(plain.with_values(dict(zip((K, C, HTC), unknowns, strict=True))), backend=backend)
    assert result.strategy == "tikhonov"
    assert not result.warnings
    for name, truth in truths.items():
        assert_recovers(result[name], truth, 0.02)


@pytest.mark.parametrize(("backend", "guess"), [("galerkin", 20), ("galerkin", 0.2), ("fenicsx", None)])
def test_a_profile_from_far_off_or_from_no_guess(backend, guess):
    problem = rod(9, 0, noise=1e-4).with_values({("region", "rod", "conductivity"): Unknown("k", of="x", guess=guess)})
    found = run(problem, backend=backend)["k"]
    assert_recovers(found, 2 + np.sin(found.axes["x"]), 0.03)


@pytest.mark.parametrize(("backend", "factor"), [("galerkin", 10), ("analytic", 0.1)])
def test_a_property_beside_a_flux_history(backend, factor):
    problem = measured(wall().with_values({FLUX: "2e4*(1.5 + sin(t/15))"}))
    result = run(problem.with_values({K: off("k", 15, factor), FLUX: Unknown("q", of="t")}), backend=backend)
    assert_recovers(result["k"], 15, 0.02)
    assert result["q"].value == pytest.approx(2e4 * (1.5 + np.sin(TIMES / 15)), abs=700)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_tied_name_is_one_unknown(backend):
    faces = {"left": Boundary(htc=600, ambient=90), "right": Boundary(htc=600, ambient=20)}
    tied = {HTC: off("h", 600, 10), ("boundary", "left", "htc"): Unknown("h")}
    result = run(measured(wall(boundary=faces)).with_values(tied), backend=backend)
    assert list(result.unknowns) == ["h"]
    assert_recovers(result["h"], 600, 0.005)


@pytest.mark.parametrize(("bounds", "edge"), [((1, 14), 14), ((16, 100), 16)])
def test_a_bound_that_binds_holds_and_the_rest_is_refitted(plain, bounds, edge):
    result = run(plain.with_values({K: Unknown("k", bounds=bounds), HTC: Unknown("h")}))
    fixed = run(plain.with_values({K: edge, HTC: Unknown("h")}))
    assert result["k"].value == pytest.approx(edge)
    assert bounds[0] <= result["k"].lower <= result["k"].upper <= bounds[1]
    assert result["h"].value == pytest.approx(fixed["h"].value, rel=1e-3)
    assert result.warnings


@pytest.mark.parametrize("backend", BACKENDS)
def test_gain_and_offset(backend):
    truth = wall(Sensor(column="a", at=0.002), Sensor(column="b", at=0.018, gain=1.3, offset=-4))
    unknowns = {K: off("k", 15, 10), ("sensor", 1, "gain"): Unknown("g"), ("sensor", 1, "offset"): Unknown("o")}
    result = run(measured(truth).with_values(unknowns), backend=backend)
    for name, value in (("k", 15), ("g", 1.3), ("o", -4)):
        assert_recovers(result[name], value, 0.05)


@pytest.mark.parametrize(("backend", "factor"), [("analytic", 10), ("galerkin", 10), ("galerkin", 0.1), ("fenicsx", 2)])
def test_thickness(backend, factor):
    problem = measured(wall(Sensor(column="a", at=0)))
    unknown = {("geometry", "layers", 0, "thickness"): off("L", 0.02, factor)}
    assert_recovers(run(problem.with_values(unknown), backend=backend)["L"], 0.02, 0.005)


@pytest.mark.parametrize(("backend", "factor"), list(zip(BACKENDS, (10, 0.1, None), strict=True)))
def test_loss(backend, factor):
    truth = wall(region={"wall": Region(conductivity=15, heat_capacity=3.6e6, loss=5e4, ambient=20)})
    problem = measured(truth).with_values({("region", "wall", "loss"): off("m", 5e4, factor)})
    assert_recovers(run(problem, backend=backend)["m"], 5e4, 0.01)


@pytest.mark.parametrize(("backend", "seed"), [("analytic", 0), ("galerkin", 1), ("galerkin", 2), ("fenicsx", 3)])
def test_an_htc_that_is_truly_zero(backend, seed):
    problem = measured(wall().with_values({HTC: 0}), seed=seed)
    found = run(problem.with_values({HTC: Unknown("h")}), backend=backend)["h"]
    assert found.lower == 0
    assert 0 <= found.value < found.upper < 10


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_flux_sensor_parts_conductivity_from_capacity(backend):
    faces = {"left": Boundary(temperature="20 + t/2"), "right": Boundary(temperature=20)}
    sensors = Sensor(column="a", at=0.01), Sensor(column="q", on="left", quantity="flux", gain=1e-3)
    problem = measured(wall(*sensors, boundary=faces))
    result = run(problem.with_values({K: off("k", 15, 10), C: Unknown("C")}), backend=backend)
    assert_recovers(result["k"], 15, 0.01)
    assert_recovers(result["C"], 3.6e6, 0.01)


@pytest.mark.parametrize("backend", ["galerkin", "fenicsx"])
def test_a_conductivity_sensor_gives_the_scale_that_temperatures_cannot(backend):
    sensors = [Sensor(at=x, value=100 * np.log1p(x) / np.log(2), noise=1e-3) for x in np.linspace(0.1, 0.9, 9)]
    problem = Problem(
        sensor=[*sensors, Sensor(at=0.5, quantity="conductivity", value=4.5, noise=0.01)],
        geometry=Geometry(layers=[Layer("wall", 1)]),
        region={"wall": Region(conductivity=Unknown("k", of="x", guess=40))},
        boundary={"left": Boundary(temperature=0), "right": Boundary(temperature=100)},
    )
    found = run(problem, backend=backend)["k"]
    assert_recovers(found, 3 * (1 + found.axes["x"]), 0.01)
    assert covered(found, 3 * (1 + found.axes["x"])) > 0.9
