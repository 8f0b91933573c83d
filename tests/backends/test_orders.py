"""Orders of convergence on manufactured solutions."""

import numpy as np
import pytest

from backends.manufactured import error, manufactured, order
from backends.support import bearing, layers, plate, predicted, simulated
from heatinv import Contact

TIMES = [0.13, 0.5, 0.57, 1.0]
GRADED = {"conductivity": "1 + 0.5*x**2", "heat_capacity": "2 + sin(x)", "loss": "1 + x", "ambient": "300 + x*t"}
COOLED = {"htc": "2 + x", "ambient": "290 + 5*t*x"}
RADIATING = {"emissivity": "0.1 + T/3000", "surroundings": "280 + 20*t", "htc": "1 + T/300 + t", "ambient": 290}
MATERIALS = {
    "k(T)": {"conductivity": "1 + (T - 300)/40", "heat_capacity": 2},
    "C(T)": {"conductivity": 1, "heat_capacity": "2*exp((T - 300)/30)"},
    "k(x, T), C(x, T)": {"conductivity": "1 + x*x*(T - 290)/40", "heat_capacity": "2 + x*(T - 300)/30"},
    "k(t)": {"conductivity": "1 + t*(1 + x*x)", "heat_capacity": 2, "loss": "T/300 + t", "ambient": 295},
}
BODIES = [("slab", 0), ("cylinder", 0), ("cylinder", 0.3), ("sphere", 0), ("sphere", 0.3)]


def both(material):
    return {"a": material, "b": material}


def ends(geometry, left, right):
    solid = geometry.shape != "slab" and not geometry.inner_radius
    return {"right": right} if solid else {"left": left, "right": right}


def measured_order(case, key, coarse, backend=None, **options):
    problem, truth = case
    return order(
        *(error(problem, predicted(problem, backend, **options, **{key: n}), truth) for n in (coarse, 2 * coarse))
    )


def mesh_order(make, coarse, **options):
    cases = [make(n) for n in (coarse, 2 * coarse)]
    return order(*(error(problem, predicted(problem, **options), truth) for problem, truth in cases))


def jointed(geometry, resistance, across, middle, times, faces):
    """Unlike materials, through whose contact the flux `across` flows from b to a."""
    level, depth = "300 + 5*sin(2*t)", f"(x - {middle})"
    solutions = {
        "a": f"{level} + ({across}) * sin(3*{depth}) / 3",
        "b": f"{level} + ({across}) * (({resistance}) + (exp({depth}) - 1) / 4)",
    }
    regions = {"a": {"conductivity": 1, "heat_capacity": 2}, "b": {"conductivity": 4, "heat_capacity": 1}}
    contact = {"joint": Contact(between=("a", "b"), resistance=resistance)} if resistance else {}
    return manufactured(geometry, solutions, regions, faces, times, contact=contact)


@pytest.mark.parametrize(
    ("backend", "degree", "shape", "inner"),
    [("galerkin", degree, *body) for degree, body in zip((3, 1, 3, 3, 1), BODIES, strict=True)]
    + [("fenicsx", 4, *body) for body in [("cylinder", 0.3), ("sphere", 0)]],
)
def test_layers_converge_at_the_degree_plus_one(backend, degree, shape, inner):
    geometry, solution = layers(shape, inner), "300 + 10*cos(3*x*(1 + t/2)) * exp(-t)"
    case = manufactured(geometry, solution, both(GRADED), ends(geometry, "held", COOLED), TIMES)
    assert measured_order(case, "elements", 3, backend, degree=degree) > degree + 0.65


@pytest.mark.parametrize(
    ("shape", "coarse"),
    [({}, 2), ({"axisymmetric": True}, 2), ({"axisymmetric": True, "x0": 0.3}, 2), ({"depth": 1}, 2)],
    ids=["plane", "solid", "hollow", "3D"],
)
def test_meshes_converge_at_third_order(shape, coarse):
    solution = "300 + 10*cos(2*x) * sin(1 + 2*y + t)" + " * cos(pi*z)" * ("depth" in shape)
    faces = {"right": "held", "top": COOLED, "bottom": {}} | ({"left": "held"} if "x0" in shape else {})

    def make(n):
        return manufactured(plate(n, 2 * n, **shape), solution, both(GRADED), faces, TIMES, points=100)

    assert mesh_order(make, coarse) > 2.7


@pytest.mark.parametrize(("shape", "resistance"), [("slab", 0), ("sphere", "0.2")])
def test_unlike_layers_with_and_without_a_contact(shape, resistance):
    case = jointed(
        layers(shape, 0.3 * (shape != "slab")),
        resistance,
        "20*sin(3*t)",
        0.5 + 0.3 * (shape != "slab"),
        TIMES,
        {"left": COOLED, "right": "held"},
    )
    assert measured_order(case, "elements", 2, degree=2) > 2.7


@pytest.mark.parametrize(
    ("resistance", "shape", "options"),
    [
        (0, {}, {}),
        ("0.2 + 0.1*cos(pi*y)", {}, {}),
        ("0.2", {"axisymmetric": True, "x0": 0.3}, {}),
        ("0.2 + 0.1*t", {}, {"steps": 12}),
        ("0.2", {"depth": 1}, {}),
    ],
)
def test_unlike_regions_with_and_without_a_contact(resistance, shape, options):
    faces, middle = {"left": COOLED, "right": "held", "top_a": {}, "top_b": COOLED}, 0.5 + shape.get("x0", 0)

    def make(n):
        return jointed(plate(n, 2 * n, **shape), resistance, "20*sin(t)*cos(2*y)", middle, [0.2, 0.4], faces)

    assert mesh_order(make, 2, **options) > 2.7


@pytest.mark.parametrize(
    ("material", "shape", "inner"), [(material, *body) for material, body in zip(MATERIALS, BODIES, strict=False)]
)
def test_stepping_is_second_order_in_time_and_keeps_the_order_in_space(material, shape, inner):
    geometry = layers(shape, inner)
    parts = both(MATERIALS[material]), ends(geometry, "held", RADIATING)
    swinging = manufactured(geometry, "300 + 10*cos(x*x) * sin(1 + 3*t)", *parts, TIMES)
    assert 1.8 < measured_order(swinging, "steps", 8, degree=6, elements=2) < 2.3
    bent = manufactured(geometry, "300 + 10*cos(4*x) * (1 + t/4)", *parts, TIMES)
    assert measured_order(bent, "elements", 3, degree=2, steps=16) > 2.7


def test_a_resistance_that_changes_in_time_is_second_order():
    case = jointed(layers(), "0.2 + 0.1*sin(4*t)", "20*sin(3*t)", 0.5, TIMES, {"left": RADIATING, "right": "held"})
    assert 1.8 < measured_order(case, "steps", 8, degree=6, elements=2) < 2.3


@pytest.mark.parametrize(("material", "axisymmetric"), [("k(T)", True), ("k(x, T), C(x, T)", False), ("k(t)", True)])
def test_stepping_on_quadratic_triangles_is_third_order(material, axisymmetric):
    solution, faces = "300 + 10*cos(2*x) * sin(1 + 2*y) * (1 + t/4)", {"right": RADIATING, "top": {}, "bottom": "held"}

    def make(n):
        geometry = plate(n, 2 * n, axisymmetric)
        return manufactured(geometry, solution, both(MATERIALS[material]), faces, [0.15, 0.3], points=100)

    assert mesh_order(make, 2, steps=4) > 2.7


def test_steady_nonlinear_conduction_on_a_mesh_is_third_order():
    faces = {"right": {"emissivity": 0.8, "surroundings": 250}, "top": {}, "bottom": {}}
    material = {"conductivity": "1 + (1 + x*y)*(T - 280)/40"}

    def make(n):
        return manufactured(plate(n, 2 * n), "300 + 10*cos(2*x) * sin(1 + 2*y)", both(material), faces, points=100)

    assert mesh_order(make, 4) > 2.7


@pytest.mark.parametrize(
    ("shape", "inner", "law", "right"),
    [
        ("slab", 0, "0.5 - 0.3*t*t", "held"),
        ("cylinder", 0, "0.5 + 0.3*sin(t)", RADIATING),
        ("cylinder", 0.3, "0.5 - 0.3*t", RADIATING),
    ],
)
def test_a_moving_face_keeps_both_orders(shape, inner, law, right):
    geometry = layers(shape, inner, law)
    material = {"conductivity": "1 + (T - 300)/40", "heat_capacity": "2*exp((T - 300)/30)"}
    case = manufactured(geometry, "300 + 10*cos(3*x) * cos(t)", both(material), ends(geometry, {}, right), TIMES)
    # Beside a held face the order comes to two slowly, from below.
    assert 1.8 < measured_order(case, "steps", 32 if right == "held" else 8, degree=6, elements=2) < 2.3
    assert measured_order(case, "elements", 2, degree=2, steps=32) > 2.7


@pytest.mark.parametrize(
    ("backend", "material", "noise"),
    [("fenicsx", GRADED, 1e-4), ("galerkin", MATERIALS["k(T)"], 1e-2)],
    ids=["modes", "steps"],
)
def test_the_automatic_refinement_hides_its_error_in_the_noise(backend, material, noise):
    solution = "300 + 10*exp(-200*(x - 0.3)**2) * cos(2*t)"
    problem, truth = manufactured(layers(), solution, both(material), {"left": "held", "right": COOLED}, TIMES)
    assert np.abs(predicted(problem, backend) - truth).max() > 10 * noise
    assert np.abs(simulated(bearing(problem, noise), backend) - truth).max() < noise / 3
