import numpy as np
import pytest

from heatinv.plugin import InputError
from meshing.support import load, meshed, sizes

WEDGES = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.35; Recombine Surface{1};
Mesh.RecombinationAlgorithm = 0; Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1;
Extrude {0, 0, 2} { Surface{1}; Layers{2}; Recombine; } Physical Volume(5) = {1}; Physical Surface(6) = {1};
Mesh.SaveElementTagType = 2;"""
CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def small(*fields):
    return "".join(f"{field:<8}" for field in fields)


def corner(system, points, cards=""):
    """A tetrahedron whose points are given in a coordinate system."""
    grids = "".join(f"GRID,{n},{system},{x},{y},{z}\n" for n, (x, y, z) in enumerate(points, 1))
    return f"SOL 153\nCEND\nBEGIN BULK\n{cards}\n{grids}CTETRA,1,1,1,2,3,4\nENDDATA"


@pytest.mark.parametrize("field_format", [0, 1, 2], ids=["free", "small", "large"])
def test_curved_bricks_and_wedges_as_gmsh_writes_them(tmp_path, field_format):
    with meshed(tmp_path, WEDGES + f"Mesh.BdfFieldFormat = {field_format};") as gmsh:
        gmsh.write(str(tmp_path / "a.bdf"))
    assert sizes(load(tmp_path / "a.bdf")) == pytest.approx({"5": 2 * np.pi, "6": np.pi}, rel=2e-4)


@pytest.mark.parametrize(
    "element",
    [
        small("CHEXA", 1, 3, 1, 2, 3, 4, 5, 6) + "\n$ a comment\n" + small("", 7, 8),
        small("CHEXA", 1, 3, 1, 2, 3, 4, 5, 6, "+A") + "\n" + small("+A", 7, 8),
        "chexa\t1\t3\t1\t2\t3\t4\t5\t6\n\t7\t8",
        "CHEXA,1,3,1,2,3,4,5,6,\n,7,8",
        "CHEXA,1,3,1,2,3,4,5,6,7,8",
    ],
)
def test_every_way_to_continue_a_card(tmp_path, element):
    grids = [small("GRID", n, "", f"{x}.", f"{20 * y}.-1", f".{3 * z}+1") for n, (x, y, z) in enumerate(CUBE, 1)]
    (tmp_path / "grids.blk").write_text("\n".join(grids))
    assert sizes(load(tmp_path / "a.nas", f"INCLUDE 'grids.blk'\n{element}")) == pytest.approx({"3": 6})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            corner(1, [(0, 0, 0), (2, 0, 0), (1, 90, 0), (0, 0, 3)], "CORD2C,1,,5.,0.,0.,5.,0.,1.\n,5.,1.,0."),
            [(5, 0, 0), (5, 2, 0), (4, 0, 0), (5, 0, 3)],
        ),
        (
            corner(
                "",
                [(0, 0, 0), (2, 90, 0), (1, 90, 90), (3, 0, 0)],
                "GRDSET,,2\nCORD2S,2,1,0.,0.,1.,0.,0.,2.\n,1.,0.,1.\n"
                "CORD1R,1,7,8,9\nGRID,7,0,0.,0.,0.\nGRID,8,0,1.,0.,0.\nGRID,9,0,0.,1.,0.",
            ),
            [(1, 0, 0), (1, 2, 0), (1, 0, 1), (4, 0, 0)],
        ),
    ],
    ids=["cylindrical", "spherical in a turned system"],
)
def test_coordinate_systems(tmp_path, text, expected):
    np.testing.assert_allclose(load(tmp_path / "a.bdf", text).mesh.geometry.x, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("system", "cards", "message"),
    [
        (4, "", "system 4 is used, and no CORD"),
        (4, "CORD2R,4,4,0.,0.,0.,0.,0.,1.\n,1.,0.,0.", "in terms of itself"),
        ("", "CTETRA,2,1,1,2,3,4,1", "CTETRA in line 4 of a.bdf.*all its edge nodes or none"),
        ("", "CTRIAX6,2,1,1,2,3,4,1,2", "axisymmetric"),
        ("", "GRID,1,,0.,0.,0.", "defined twice"),
        ("", "GRID,9,,=,*1.,0.", "not a number"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, system, cards, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.bdf", corner(system, np.eye(4, 3), cards))
