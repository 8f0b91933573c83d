import signal
from pathlib import Path

import numpy as np
import pytest

from heatinv.plugin import InputError
from heatinv_backends.fenicsx.meshing import locate
from meshing.support import PLATE, PLATE_SIZES, load, meshed, positions, sizes

SHARED = Path(__file__).parents[3] / "shared" / "meshes"
OCC = 'SetFactory("OpenCASCADE"); Mesh.ElementOrder = 2;'
DISC = OCC + 'Disk(1) = {0, 0, 5, 1}; Physical Curve("skin") = {1}; Mesh.MeshSizeMax = 0.4;'
BALL = OCC + 'Sphere(1) = {0, 0, 0, 1}; Physical Surface("skin") = {1}; Mesh.MeshSizeMax = 0.4;'
QUADS = "Mesh.SubdivisionAlgorithm = 1;"
# A quarter of a ring with radii 1 and 2 and height 1, turned so that every kind of edge and face node matters.
RING = (
    OCC
    + """Rectangle(1) = {1, 0, 0, 1, 1}; Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};
Extrude {{0, 1, 0}, {0, 0, 0}, Pi/2} { Surface{1}; Layers{5}; Recombine; }
Physical Surface("skin") = Surface{:};"""
)


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    return load(tmp_path_factory.mktemp("plate") / "plate.geo", PLATE)


def test_groups_have_their_true_sizes_where_they_overlap(plate):
    assert sizes(plate) == pytest.approx(PLATE_SIZES)
    assert plate.warnings == []
    for members in (plate.regions | plate.boundaries).values():
        assert members.dtype == np.int32
        assert (np.diff(members) > 0).all()


def test_groups_are_found_by_name_or_number(plate):
    assert [plate.region(name) for name in ("copper", "1", 3)] == ["copper", "steel", "all"]
    assert [plate.boundary(name) for name in ("top", "1", 13)] == ["top", "top", "13"]


@pytest.mark.parametrize(
    ("role", "name", "message"),
    [
        ("region", "Coper", "no region 'Coper'.*Did you mean 'copper'.*steel, copper, all"),
        ("region", "top", "'top' is a group of curves"),
        ("boundary", "steel", "'steel' is a group of surfaces.*top, outer, 13"),
        ("boundary", "corner", "group of points"),
        ("boundary", "joint", "lies inside the body"),
        ("boundary", "15", "lies partly inside the body"),
    ],
)
def test_a_wrong_group_is_explained(plate, role, name, message):
    with pytest.raises(InputError, match=message):
        getattr(plate, role)(name)


def test_parameters_and_scale_apply_without_disturbing_the_caller(tmp_path, capfd, monkeypatch):
    (tmp_path / "inner.geo").write_text(PLATE)
    monkeypatch.setenv("GMSH_HOME", str(tmp_path))
    (tmp_path / ".gmsh-options").write_text("Mesh.RecombineAll = 1;")
    handler = signal.getsignal(signal.SIGINT)
    with meshed(tmp_path, PLATE) as gmsh:
        before = gmsh.model.mesh.getNodes()[1].copy()
        script = 'Include "inner.geo"; Printf("hello"); Mesh.ScalingFactor = 2;'
        domain = load(tmp_path / "outer.geo", script, parameters={"width": 5}, scale=0.05)
        assert np.array_equal(gmsh.model.mesh.getNodes()[1], before)
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is handler
    assert domain.mesh.topology.cell_type.name == "triangle"
    assert sizes(domain)["copper"] == pytest.approx(0.04)
    assert "Mesh.ScalingFactor" in domain.warnings[0]
    assert [file.name for file in domain.files] == ["outer.geo", "inner.geo"]


def test_a_script_keeps_its_own_refinement_and_its_ungrouped_cells(tmp_path, plate):
    script = PLATE.replace('Physical Surface("copper", 2) = {2}; Physical Surface("all", 3) = {1, 2};', "")
    domain = load(tmp_path / "a.geo", script + 'Mesh 2; RefineMesh; Save "kept.msh";', allow_commands=True)
    assert len(domain.regions["ungrouped"]) == 4 * len(plate.regions["copper"])
    assert "in no group" in domain.warnings[0]
    assert (tmp_path / "kept.msh").exists()


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_msh_versions_with_scattered_node_numbers_and_an_unused_node(tmp_path, version, binary):
    path = tmp_path / "plate.msh"
    with meshed(tmp_path, PLATE + 'Point(9) = {9, 9, 9}; Physical Point("stray", 20) = {9};') as gmsh:
        tags = gmsh.model.mesh.getNodes()[0]
        gmsh.model.mesh.renumberNodes(tags, 5000 - 7 * tags)
        if binary:  # a file may also have been partitioned for another solver
            gmsh.model.mesh.partition(2)
        for name, value in {"MshFileVersion": version, "Binary": binary, "Renumber": 0}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(str(path))
    domain = load(path)
    assert sizes(domain) == pytest.approx(PLATE_SIZES)
    assert domain.warnings == []


def test_msh2_groups_survive_when_all_elements_share_one_entity(tmp_path):
    text = (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 3 0 0\n4 7 0 0\n$EndNodes\n"
        "$Elements\n5\n1 15 2 5 1 1\n2 15 2 6 1 4\n3 1 2 1 1 1 2\n4 1 2 2 1 2 3\n5 1 2 0 1 3 4\n$EndElements\n"
    )
    assert sizes(load(tmp_path / "a.msh", text)) == pytest.approx({"1": 1, "2": 2, "ungrouped": 4, "5": 1, "6": 1})


@pytest.mark.parametrize(
    ("script", "shape", "volume", "area"),
    [
        (DISC, "triangle", np.pi, 2 * np.pi),
        (DISC + QUADS, "quadrilateral", np.pi, 2 * np.pi),
        (BALL, "tetrahedron", 4 * np.pi / 3, 4 * np.pi),
        (RING, "hexahedron", 0.75 * np.pi, 2 + 3 * np.pi),
        (RING + "Mesh.SecondOrderIncomplete = 1;", "hexahedron", 0.75 * np.pi, 2 + 3 * np.pi),
    ],
    ids=["triangle6", "quadrilateral9", "tetrahedron10", "hexahedron27", "hexahedron20"],
)
def test_second_order_cells_follow_curved_faces(tmp_path, script, shape, volume, area):
    domain = load(tmp_path / "a.geo", script)
    assert domain.mesh.topology.cell_type.name == shape
    # Straight cells of this size miss by 0.4 % or more.
    assert sizes(domain) == pytest.approx({"body": volume, "skin": area}, rel=5e-4)

    random = np.random.default_rng(0)
    radius = np.r_[random.uniform(0.9, 0.99, 300), np.ones(300)][:, None]
    if shape == "hexahedron":
        angle, height = random.uniform(0, np.pi / 2, 600), random.uniform(0, 1, 600)
        points = np.c_[2 * radius[:, 0] * np.cos(angle), height, -2 * radius[:, 0] * np.sin(angle)]
    else:
        points = random.normal(size=(600, domain.mesh.geometry.dim))
        points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
    located = locate(domain, points, ["s"] * 600)
    error = np.linalg.norm(positions(domain, located) - points, axis=1)
    assert error[:300].max() < 1e-10
    assert error.max() < 2e-3


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("a.geo", PLATE + "Line(9) = {1, ;", {}, r"gmsh reports.*line 14.*syntax error"),
        ("a.geo", PLATE + "Exit;", {}, "gmsh stopped|Exit"),
        ("a.geo", PLATE, {"parameters": {"widht": 2}}, "no parameter 'widht'.*Did you mean 'width'"),
        ("a.geo", "h = 1;", {"parameters": {"h": 2}}, "no parameter 'h'.*DefineConstant"),
        ("a.geo", PLATE, {"scale": 0}, "positive"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 2", {}, "gmsh"),
        ("a.msh", PLATE, {}, "not a gmsh mesh"),
        ("a.msh", "", {"parameters": {"h": 2}}, "only to a .geo"),
        ("a.msh", None, {}, "no such mesh file"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "",
)
def test_bad_files_are_refused_by_name(tmp_path, name, text, options, message):
    with pytest.raises(InputError, match=f"{name}: .*({message})"):
        load(tmp_path / name, text, **options)


@pytest.mark.skipif(not SHARED.is_dir(), reason="other people's meshes are not beside the repository")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("square40", {"bulk": 1, "left": 1, "right": 1, "bottom": 1, "up": 1}),
        ("two-squares-bin-meshio", {"soft": 1, "hard": 1, "left": 1, "right": 1}),
        ("quadratic_tri", {"body": np.pi / 4}),
    ],
)
def test_meshes_saved_by_others(name, expected):
    assert sizes(load(SHARED / f"{name}.msh")) == pytest.approx(expected, rel=1e-4)
