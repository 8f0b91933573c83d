"""Mixed cells, prisms and pyramids become simplices that fill the same body and meet face to face."""

from mpi4py import MPI  # noqa: F401  # isort: skip
import dolfinx
import meshio
import numpy as np
import pytest

from heatinv.plugin import InputError
from meshing.support import from_cells, load, meshed, sizes

OCC = 'SetFactory("OpenCASCADE");'
DISC = (
    OCC
    + """Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.35; Recombine Surface{1};
Mesh.RecombinationAlgorithm = 0; Mesh.ElementOrder = 2;"""
)
# Bricks and prisms, with a cap of pyramids and tetrahedra.
TOWER = (
    DISC
    + """low[] = Extrude {0, 0, 1} { Surface{1}; Layers{2}; Recombine; };
high[] = Extrude {0, 0, 1} { Surface{low[0]}; };
Physical Volume("low") = {low[1]}; Physical Volume("high") = {high[1]};
Physical Surface("base") = {1}; Physical Surface("wall") = {low[2], high[2]}; Physical Surface("lid") = {high[0]};"""
)
TOWER_SIZES = {"low": np.pi, "high": np.pi, "base": np.pi, "wall": 4 * np.pi, "lid": np.pi}
INCOMPLETE = "Mesh.SecondOrderIncomplete = 1;"


def assert_no_inner_surface(domain):
    named = np.concatenate(list(domain.boundaries.values()))
    assert np.array_equal(np.sort(named), dolfinx.mesh.exterior_facet_indices(domain.mesh.topology))


@pytest.mark.parametrize("more", ["", INCOMPLETE])
def test_curved_triangles_and_quadrilaterals(tmp_path, more):
    with meshed(tmp_path, DISC + more + 'Physical Surface("disc") = {1}; Physical Curve("rim") = {1};') as gmsh:
        assert len(gmsh.model.mesh.getElementTypes(2)) == 2
    domain = load(tmp_path / "made.geo")
    assert sizes(domain) == pytest.approx({"disc": np.pi, "rim": 2 * np.pi}, rel=1e-4)
    assert_no_inner_surface(domain)


@pytest.mark.parametrize(
    ("more", "suffix", "within"),
    [("Mesh.ElementOrder = 1;", "msh", 0.03), ("", "msh", 2e-4), (INCOMPLETE, "msh", 2e-4), (INCOMPLETE, "med", 2e-4)],
)
def test_all_four_kinds_of_solid_cell(tmp_path, more, suffix, within):
    with meshed(tmp_path, TOWER + more) as gmsh:
        assert len(gmsh.model.mesh.getElementTypes(3)) == 4
        gmsh.write(str(tmp_path / f"a.{suffix}"))
    domain = load(tmp_path / f"a.{suffix}")
    assert sizes(domain) == pytest.approx(TOWER_SIZES, rel=within)
    assert domain.warnings == []
    assert_no_inner_surface(domain)


def test_a_brick_with_repeated_nodes_is_a_wedge():
    points = [[0, 0, 0], [2, 0, 0], [0, 1, 0], [0, 0, 3], [2, 0, 3], [0, 1, 3]]
    assert sizes(from_cells(points, "hexahedron", [[0, 1, 2, 2, 3, 4, 5, 5]])) == pytest.approx({"body": 3})


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_cut_through_its_notch_and_a_bow_tie_is_refused(tmp_path, turn):
    points = [[0.0, 0], [2, -1], [1, 0], [2, 1], [0, 1]]

    def with_quadrilateral(nodes):
        meshio.Mesh(points, [("quad", [np.roll(nodes, turn)]), ("triangle", [[0, 3, 4]])]).write(tmp_path / "a.vtu")
        return load(tmp_path / "a.vtu")

    assert sizes(with_quadrilateral([0, 1, 2, 3])) == pytest.approx({"body": 2})
    with pytest.raises(InputError, match="folded"):
        with_quadrilateral([0, 3, 4, 1])


def test_mixed_cells_of_third_order_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot be split.*first or second order"):
        load(tmp_path / "a.geo", DISC + "Mesh.ElementOrder = 3;")
