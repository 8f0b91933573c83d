import numpy as np
import pytest

from heatinv.plugin import InputError
from heatinv_backends.fenicsx.meshing import locate
from meshing.support import from_cells, meshed, positions

OCC = 'SetFactory("OpenCASCADE");'
CHAMFERED = """Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 0.5, 0}; Point(4) = {1.5, 1, 0};
Point(5) = {0, 1, 0};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Mesh.MeshSizeMax = 0.3;"""


def simplices(folder, script):
    with meshed(folder, script) as gmsh:
        dim = gmsh.model.getDimension()
        tags, points, _ = gmsh.model.mesh.getNodes()
        cells = gmsh.model.mesh.getElements(dim)[2][0].reshape(-1, dim + 1).astype(int) - 1
        return points.reshape(-1, 3)[np.argsort(tags)], ("triangle", "tetrahedron")[dim - 2], cells


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    return simplices(tmp_path_factory.mktemp("rod"), OCC + "Cylinder(1) = {0,0,0, 0,0,2, 1}; Mesh.MeshSizeMax = 0.4;")


@pytest.mark.parametrize("scale", [1e-6, 1, 50])
def test_points_inside_on_nodes_and_on_the_true_surface(rod, scale):
    domain = from_cells(*rod, scale)
    random = np.random.default_rng(1)
    angle, radius = random.uniform(0, 7, 2000), np.r_[random.uniform(0, 0.95, 1000), np.ones(1000)]
    height = random.uniform(-0.2, 2.2, 2000).clip(0, 2)  # some on the ends and the rims
    points = np.vstack([rod[0], np.c_[radius * np.cos(angle), radius * np.sin(angle), height]]) * scale
    located = locate(domain, points, ["s"] * len(points))
    assert np.array_equal(located.index, np.arange(len(points)))
    assert located.reference.min() >= -1e-15
    assert located.reference.sum(axis=1).max() <= 1 + 1e-15
    error = np.linalg.norm(positions(domain, located) - points, axis=1) / scale
    assert error[:-1000].max() < 1e-10
    assert 0.005 < error.max() < 0.05
    assert located.moved / scale == pytest.approx(error, abs=1e-10)


@pytest.mark.parametrize("scale", [1e-6, 50])
@pytest.mark.parametrize(
    ("point", "distance"), [((0, 0, 2.005), 0.005), ((0.96, 0, -0.005), 0.005), ((1.2, 0, 2), 0.2), ((0, 0, 9), 7)]
)
def test_points_off_a_flat_face_or_far_off_a_curved_one_are_refused(rod, scale, point, distance):
    with pytest.raises(
        InputError, match=f"sensor 'B' .* is {distance * scale:.3g} m outside.*z from 0 to {2 * scale:g}"
    ):
        locate(from_cells(*rod, scale), np.array([(0, 0, 1), point]) * scale, ["A", "B"])


def test_a_chamfer_does_not_make_flat_faces_curved(tmp_path):
    domain = from_cells(*simplices(tmp_path, CHAMFERED))
    assert locate(domain, np.array([[1.66667, 0.83334]]), ["rounded"]).moved[0] == pytest.approx(1e-5 / np.sqrt(2))
    with pytest.raises(InputError, match=r"0\.005 m outside"):
        locate(domain, np.array([[1.4, 1.005]]), ["A"])


def test_a_point_in_a_hole_is_outside(tmp_path):
    script = "Disk(1) = {0,0,0, 2}; Disk(2) = {0,0,0, 1}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    domain = from_cells(*simplices(tmp_path, OCC + script + "Mesh.MeshSizeMax = 0.4;"))
    with pytest.raises(InputError, match=r"0\.0\d+ m outside"):
        locate(domain, np.array([[0.96, 0.0]]), ["A"])


def test_a_distorted_cell_far_from_the_origin():
    domain = from_cells(np.array([[0, 0], [3, 0.5], [1.2, 1], [0, 1]]) * 1e-4 + 100, "quadrilateral", [[0, 1, 2, 3]])
    u, v = 0.9, 0.8
    point = np.array([[3 * u * (1 - v) + 1.2 * u * v, 0.5 * u * (1 - v) + v]]) * 1e-4 + 100
    assert locate(domain, point, ["A"]).reference[0] == pytest.approx([u, v], abs=1e-8)


def test_millimetres_are_recognised(rod):
    with pytest.raises(InputError, match="position looks to be in millimetres"):
        locate(from_cells(*rod, 0.01), np.array([[5, 0, 10]]), ["A"])
    with pytest.raises(InputError, match=r"set `scale = 0\.001`"):
        locate(from_cells([[10], [20]], "interval", [[0, 1]]), np.array([[0.015]]), ["A"])


@pytest.mark.parametrize(("points", "message"), [([[0, 0]], "needs 3 coordinates"), ([[0, np.nan, 0]], "no position")])
def test_malformed_positions(rod, points, message):
    with pytest.raises(InputError, match=message):
        locate(from_cells(*rod), np.array(points), ["A"])


def test_no_points(rod):
    assert locate(from_cells(*rod), np.empty((0, 3)), []).reference.shape == (0, 3)
