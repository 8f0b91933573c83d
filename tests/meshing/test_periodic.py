import numpy as np
import pytest

from heatinv import Boundary, simulate
from meshing.support import CELL, PLATE, assert_pairs_join_the_corners, cell_problem, load, meshed


@pytest.mark.parametrize("version", [None, 2.2, 4.1])
def test_the_nodes_of_periodic_faces_are_paired(tmp_path, version):
    with meshed(tmp_path, CELL) as gmsh:
        gmsh.option.setNumber("Mesh.MshFileVersion", version or 4.1)
        gmsh.write(str(tmp_path / "made.msh"))
    assert_pairs_join_the_corners(load(tmp_path / ("made.msh" if version else "made.geo")))


@pytest.mark.parametrize("options", [{}, {"auto_mesh": True}])
def test_periodic_faces_are_never_taken_as_insulated(tmp_path, options):
    (tmp_path / "cell.geo").write_text(CELL)
    problem = cell_problem(tmp_path / "cell.geo").with_values({("sensor", 0, "at"): (0.25, 0.5)})
    (trace,) = simulate(problem, options={"fenicsx": options}).sensors.values()
    # T = x − sinh(x − 1) / sinh 1. Insulated ends would give 0.78.
    assert trace.model == pytest.approx(0.25 + np.sinh(0.75) / np.sinh(1), abs=1e-3)


def test_a_boundary_of_the_case_comes_before_periodicity(tmp_path):
    (tmp_path / "cell.geo").write_text(CELL)
    result = simulate(cell_problem(tmp_path / "cell.geo", ends=Boundary(temperature="x"), faces=Boundary(flux=0)))
    (trace,) = result.sensors.values()
    assert trace.model == pytest.approx(1)
    assert "are not joined" in result.warnings[0]


def test_an_inner_face_that_only_copies_a_mesh_is_not_periodic(tmp_path):
    assert load(tmp_path / "a.geo", PLATE + "Periodic Curve{7} = {-6} Translate{1, 0, 0};").periodic == ()
