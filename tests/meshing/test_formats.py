import meshio
import numpy as np
import pytest

from heatinv.plugin import InputError
from meshing.support import PLATE, PLATE_SIZES, load, meshed, sizes

POINTS = [[0.0, 0, 0], [1, 0, 0], [3, 0, 0], [0, 1, 0], [1, 1, 0], [3, 1, 0]]
CELLS = [("triangle", [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]), ("line", [[3, 4], [4, 5]])]
ROD = """SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.45; Mesh.ElementOrder = 2;
Physical Volume("rod") = {1}; Physical Surface("skin") = {1};"""
RING = """SetFactory("OpenCASCADE"); Mesh.ElementOrder = 2;
Rectangle(1) = {1, 0, 0, 1, 1}; Transfinite Curve{:} = 2; Transfinite Surface{1}; Recombine Surface{1};
Extrude {{0, 1, 0}, {0, 0, 0}, Pi/2} { Surface{1}; Layers{5}; Recombine; } Physical Volume("ring") = {1};"""
DISC = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.4; Mesh.ElementOrder = 2;
Physical Surface("disc") = {1}; Physical Curve("rim") = {1};"""
INCOMPLETE = "Mesh.SecondOrderIncomplete = 1;"
QUADS = "Mesh.SubdivisionAlgorithm = 1;"
BRICKS = """*Heading
** Two bricks, 1 × 2 × 3 and 4 × 2 × 3
*Part, name=P
*Include, input=nodes.inp
*Element, type=DC3D8
10, 1, 2, 5, 4, 7, 8,
11, 10
*Element, type=DC3D8, elset=Long
20, 2, 3, 6, 5, 8, 9, 12, 11
*Elset, elset=Short
10,
*Nset, nset=Short
1, 2, 5, 4, 7, 8, 11, 10
*Elset, elset=Both
SHORT, long
*End Part
*Assembly, name=A
*Instance, name=P-1, part=P
*End Instance
*Nset, nset=Floor, instance=P-1, generate
1, 6, 1
*Nset, nset=Middle, instance=P-1
2, 5, 8, 11
*Elset, elset=_Hot_S4, internal, instance=P-1
20
*Surface, type=ELEMENT, name=Hot
_Hot_S4, S4
P-1.Short, S3
*End Assembly
"""


@pytest.mark.parametrize("suffix", ["med", "inp"])
def test_named_groups_as_gmsh_exports_them(tmp_path, suffix):
    script = PLATE.replace("Curve(13)", 'Curve("left")')
    with meshed(tmp_path, script) as gmsh:
        gmsh.write(str(tmp_path / f"a.{suffix}"))
    domain = load(tmp_path / f"a.{suffix}")
    found = sizes(domain)
    for name, size in PLATE_SIZES.items():
        assert found[name.replace("13", "left")] == pytest.approx(size)
    with pytest.raises(InputError, match="inside the body"):
        domain.boundary("joint")


@pytest.mark.parametrize(
    ("script", "suffix", "expected"),
    [
        *[(ROD, suffix, {"rod": np.pi, "skin": 2 * np.pi}) for suffix in ("med", "inp")],
        *[(RING + INCOMPLETE, suffix, {"ring": 0.75 * np.pi}) for suffix in ("med", "inp")],
        *[(DISC + more, "inp", {"disc": np.pi, "rim": 2 * np.pi}) for more in ("", QUADS + INCOMPLETE)],
        (RING, "vtk", {"1": 0.75 * np.pi}),
        (DISC + QUADS, "vtk", {"1": np.pi, "2": 2 * np.pi}),
    ],
    ids=lambda value: value[-8:] if isinstance(value, str) else "",
)
def test_second_order_nodes_in_other_formats(tmp_path, script, suffix, expected):
    with meshed(tmp_path, script) as gmsh:
        gmsh.write(str(tmp_path / f"a.{suffix}"))
    found = sizes(load(tmp_path / f"a.{suffix}"))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_named_sets_as_meshio_saves_them(tmp_path, suffix):
    sets = {"steel": [[0, 1], []], "copper": [[2, 3], []], "top": [[], [0, 1]]}
    mesh = meshio.Mesh(POINTS, CELLS, cell_sets={k: [np.array(rows, int) for rows in v] for k, v in sets.items()})
    mesh.cell_sets_to_data()
    mesh.write(tmp_path / f"a.{suffix}")
    domain = load(tmp_path / f"a.{suffix}")
    assert sizes(domain) == pytest.approx({"steel": 1, "copper": 2, "top": 3})
    assert {file.name for file in domain.files} == ({"a.vtu"} if suffix == "vtu" else {"a.xdmf", "a.h5"})


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["material"], {"7": 1, "8": 2, "9": 3}),
        (["part", "gmsh:physical"], {"7": 1, "8": 2, "9": 3}),
        (["a", "b"], {"a_7": 1, "a_8": 2, "a_9": 3, "b_7": 1, "b_8": 2, "b_9": 3}),
        ([], {"body": 3}),
    ],
)
def test_numbers_on_cells_become_groups(tmp_path, labels, expected):
    data = {label: [[7, 7, 8, 8], [9, 9]] for label in labels} | {"quality": [[0.5] * 4, [1.0] * 2]}
    meshio.Mesh(POINTS, CELLS, cell_data=data).write(tmp_path / "a.vtu")
    assert sizes(load(tmp_path / "a.vtu")) == pytest.approx(expected)


def write_bricks(folder, text):
    nodes = [(x, y, z) for z in (0, 3) for y in (0, 2) for x in (0, 1, 5)]
    (folder / "nodes.inp").write_text(
        "*Node\n" + "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(nodes, 1))
    )
    (folder / "a.inp").write_text(text)
    return folder / "a.inp"


def test_abaqus_sets_and_surfaces(tmp_path):
    domain = load(write_bricks(tmp_path, BRICKS))
    assert sizes(domain) == pytest.approx({"Short": 6, "Long": 24, "Both": 30, "Floor": 10, "Hot": 6 + 3})
    assert [file.name for file in domain.files] == ["a.inp", "nodes.inp"]
    with pytest.raises(InputError, match="inside the body"):
        domain.boundary("Middle")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*End Instance", "0, 0, 1\n*End Instance", "moved or rotated"),
        ("*End Instance", "*End Instance\n*Instance, name=P-2, part=P", "several parts"),
        ("type=DC3D8\n", "type=SPRING1\n", "SPRING1"),
        ("12, 11", "12, 99", "nodes that the file does not hold"),
        ("12, 11", "12", "cannot be read"),
        ("nodes.inp", "a.inp", "includes itself"),
    ],
)
def test_abaqus_files_that_would_be_misread_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(write_bricks(tmp_path, BRICKS.replace(old, new)))


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "med", "inp", "docx"])
def test_rubbish_is_refused_quietly(tmp_path, capfd, suffix):
    with pytest.raises(InputError, match=rf"a\.{suffix}: "):
        load(tmp_path / f"a.{suffix}", "not a mesh")
    assert capfd.readouterr() == ("", "")
