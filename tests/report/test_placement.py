from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

import heatinv as hi
from heatinv.report.facets import creases
from heatinv.report.placement import draw_placement


def marks(axes):
    return [tuple(point) for line in axes.lines if line.get_marker() in ("o", "s") for point in line.get_xydata()]


def keys(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def meshed(problem, *places):
    sensors = [replace(sensor, at=at) for sensor, at in zip(problem.sensor, places, strict=False)]
    return replace(problem, geometry=hi.Geometry(mesh="body.msh"), sensor=[*sensors, problem.sensor[2]])


def cube_face(axis, side):
    """Four squares."""
    square = np.array([[0, 0], [0.5, 0], [0.5, 0.5], [0, 0.5]])
    return np.insert(np.array([square + shift for shift in product((0, 0.5), repeat=2)]), axis, side, axis=2)


@pytest.mark.parametrize(
    ("thickness", "told"),
    [
        (0.01, "wall, 10 mm"),
        ("0.01 + t/6000", "wall, 10 to 20 mm"),
        (hi.Table([[0, 0.01], [30, 0.009]], of=["t"]), "wall, 10 to 9 mm"),
        (hi.Unknown("L"), "wall, 10 mm (estimated)"),
    ],
)
def test_layers_take_any_form_of_thickness(result, problem, thickness, told):
    geometry = hi.Geometry(layers=[hi.Layer("wall", thickness)], shape="cylinder", inner_radius=0.001)
    found = replace(result["q"], name="L", axes={}, value=np.array(0.01))
    (axes,) = draw_placement(replace(result, unknowns={"L": found}), replace(problem, geometry=geometry), None).axes
    assert told in keys(axes)
    assert ("right face at the end" in keys(axes)) == (" to " in told)
    assert (axes.patches[0].get_x(), axes.patches[0].get_width()) == pytest.approx((0.001, 0.01))
    assert [x for x, _ in marks(axes)] == [0.002, 0.008, 0.001]


@pytest.mark.parametrize(
    ("shape", "radius", "name"), [("cylinder", 0, "axis"), ("sphere", 0, "centre"), ("sphere", 0.001, "left (inner)")]
)
def test_a_solid_body_has_no_left_face(result, problem, shape, radius, name):
    geometry = replace(problem.geometry, shape=shape, inner_radius=radius)
    solid = replace(problem, geometry=geometry, boundary={"right": problem.boundary["left"]}, sensor=problem.sensor[:2])
    (axes,) = draw_placement(result, solid, None).axes
    assert {text.get_text() for text in axes.texts} == {name, "right (outer)", "near", "far"}


def test_a_ring_shows_its_arc_length_and_names_that_touch_nothing(result, problem):
    s = np.linspace(0, 2 * np.pi, 81)
    ring = -np.column_stack([np.cos(s), np.sin(s)])
    sensors = [hi.Sensor(name=f"s{n}", column="near", at=list(0.95 * at)) for n, at in enumerate(ring[:-1:2])]
    tube = replace(problem, geometry=hi.Geometry(mesh="body.msh"), sensor=sensors)
    found = replace(result, tables={"q.path": {"s": s, "x": ring[:, 0], "y": ring[:, 1]}})
    (axes,) = draw_placement(found, tube, {"left": np.stack([ring[:-1], ring[1:]], axis=1)}).axes
    places = {text.get_text(): text.xy for text in axes.texts}
    np.testing.assert_allclose([places["s = 0"], places["s = 1 m"]], [(-1, 0), (-np.cos(1), -np.sin(1))], atol=1e-3)
    assert {sensor.name for sensor in sensors} < places.keys()
    tip = axes.lines[1]._marker.get_transform().transform((1, 0))
    assert tip / np.hypot(*tip) == pytest.approx((0, -1), abs=0.05)
    boxes = [text.get_window_extent().padded(-1) for text in axes.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    outline = axes.transData.transform(ring)
    assert [text for text, box in zip(axes.texts, boxes, strict=True) if box.count_contains(outline)] == []


def test_a_1d_mesh_names_its_ends(result, problem):
    outline = {"left": np.array([[[-1.0]]]), "": np.array([[[2.0]]])}
    (axes,) = draw_placement(result, meshed(problem, [0.5], [1.5]), outline).axes
    assert [x for x, _ in marks(axes)] == [0.5, 1.5, -1]
    assert {"left", "near", "far", "gauge"} == {text.get_text() for text in axes.texts}


def test_a_2d_mesh_is_true_to_scale(result, problem):
    outline = {"left": np.array([[[0.0, 0], [0, 1]]]), "": np.array([[[0.0, 0], [2, 0]], [[2, 0], [0, 1]]])}
    (axes,) = draw_placement(result, meshed(problem, [0.5, 0.2], [1, 0.1]), outline).axes
    assert marks(axes) == [(0.5, 0.2), (1, 0.1), (0, 0.5)]
    assert keys(axes) == ["left", "other faces (insulated)", "sensor", "check sensor over a whole face"]
    across, up = np.diff(axes.transData.transform([[0, 0], [1, 1]]), axis=0)[0]
    assert across == pytest.approx(up)


def test_a_3d_mesh_is_seen_along_each_axis(result, problem):
    left, *rest = (cube_face(axis, side) for axis in range(3) for side in (0, 1))
    outline = {"left": left, "": np.concatenate(rest)}
    _, *views = draw_placement(result, meshed(problem, [0.1, 0.2, 0.3], [0.5, 0.5, 0.5]), outline).axes
    assert [(axes.get_xlabel()[0], axes.get_ylabel()[0], marks(axes)[0]) for axes in views] == [
        ("x", "y", (0.1, 0.2)),
        ("x", "z", (0.1, 0.3)),
        ("y", "z", (0.2, 0.3)),
    ]


def test_a_cube_is_drawn_by_its_twelve_edges():
    edges = creases(np.concatenate([cube_face(axis, side) for axis in range(3) for side in (0, 1)]))
    assert np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() == 12
    assert (np.isin(edges.mean(axis=1), (0, 1)).sum(axis=1) == 2).all()
