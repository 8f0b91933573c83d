import h5py
import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

from heatinv.plugin import InputError
from launch import python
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


@pytest.mark.parametrize("suffix", ["med", "inp", "unv"])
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
        *[(ROD, suffix, {"rod": np.pi, "skin": 2 * np.pi}) for suffix in ("med", "inp", "unv")],
        *[(RING + INCOMPLETE, suffix, {"ring": 0.75 * np.pi}) for suffix in ("med", "inp", "unv")],
        *[(DISC + more, "inp", {"disc": np.pi, "rim": 2 * np.pi}) for more in ("", QUADS + INCOMPLETE)],
        (RING, "med", {"ring": 0.75 * np.pi}),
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


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "med", "inp", "unv", "bdf", "exo", "step", "iges", "brep", "docx"])
def test_rubbish_is_refused_quietly(tmp_path, capfd, suffix):
    with pytest.raises(InputError, match=rf"a\.{suffix}: ") as refusal:
        load(tmp_path / f"a.{suffix}", "not a mesh")
    assert "Error" not in str(refusal.value).replace("Error: Couldn't", "")
    assert ("'.docx' is not supported" in str(refusal.value)) == (suffix == "docx")
    assert capfd.readouterr() == ("", "")


def test_med_as_salome_writes_it(tmp_path):
    """Its version is beyond gmsh's, some families have no groups, and names may have accents."""
    families = {-1: ["acier", "tout"], -2: ["tout"], -3: ["face chauffee"], -4: ["none"]}
    mesh = meshio.Mesh(POINTS, CELLS, cell_data={"cell_tags": [[-1, -1, -2, -2], [-3, -4]]})
    mesh.point_data["point_tags"] = np.array([1, 1, 1, 0, 0, 0])
    mesh.cell_tags = families
    mesh.point_tags = {1: ["base"]}
    mesh.write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file["INFOS_GENERALES"].attrs.update(MAJ=4, MIN=2)
        by_number = {family.attrs["NUM"]: family for family in file["FAS/mesh/ELEME"].values()}
        del by_number[-4]["GRO"]
        by_number[-3]["GRO/NOM"][0] = np.frombuffer("face chauffée".encode().ljust(80), np.int8)
    assert sizes(load(tmp_path / "a.med")) == pytest.approx({"acier": 1, "tout": 3, "face chauffée": 1, "base": 3})


def test_names_in_a_merged_med_file_lose_their_padding(tmp_path):
    with meshed(tmp_path, PLATE) as gmsh:
        gmsh.write(str(tmp_path / "a.med"))
    assert sizes(load(tmp_path / "a.geo", 'Merge "a.med";'))["copper"] == pytest.approx(2)


@pytest.mark.parametrize(("dataset", "padding"), [(2467, [0, 0]), (2477, [0, 0]), (2430, [])])
def test_unv_groups_of_elements_and_of_nodes(tmp_path, dataset, padding):
    def row(*numbers):
        return "".join(f"{number:10}" for number in numbers)

    def group(number, name, kind, members):
        return [row(number, *[0] * 6, len(members)), name, *(row(kind, member, *padding) for member in members)]

    nodes = [line for n, at in enumerate(POINTS, 1) for line in (row(n, 1, 1, 11), "".join(f"{x:25.16E}" for x in at))]
    cells = [line for n, at in enumerate(CELLS[0][1], 11) for line in (row(n, 41, 2, 1, 7, 3), row(*np.add(at, 1)))]
    groups = group(1, "mild steel", 8, [11, 12]) + group(2, "cuivre doré", 8, [13, 14]) + group(3, "top", 7, [4, 5, 6])
    datasets = {2411: nodes, 2412: cells, dataset: groups}
    text = "".join("\n".join(["    -1", f"{key:6}", *lines, "    -1\n"]) for key, lines in datasets.items())
    (tmp_path / "a.UNV").write_text(text, encoding="latin-1")
    assert sizes(load(tmp_path / "a.UNV")) == pytest.approx({"mild steel": 1, "cuivre doré": 2, "top": 3})
    with pytest.raises(InputError, match="would be lost"):
        load(tmp_path / "b.unv", text.replace(row(14, 41), row(14, 43)))


# VTK reads the cells, and its writer puts their nodes into the order of Exodus.
WRITE_EXODUS = """
import sys
from vtkmodules.vtkIOExodus import vtkExodusIIWriter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader

for name in sys.argv[1:]:
    reader = vtkUnstructuredGridReader()
    reader.SetFileName(name + ".vtk")
    writer = vtkExodusIIWriter()
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(name + ".exo")
    writer.Write()
"""


def test_exodus_as_vtk_writes_it(tmp_path):
    with meshed(tmp_path, ROD.replace('Physical Surface("skin") = {1};', "")) as gmsh:
        gmsh.write(str(tmp_path / "rod.vtk"))
    done = python("-c", WRITE_EXODUS, tmp_path / "rod")
    assert done.returncode == 0, done.stderr
    (volume,) = sizes(load(tmp_path / "rod.exo")).values()
    assert volume == pytest.approx(np.pi, rel=5e-4)


@pytest.mark.parametrize("form", ["classic", "hdf5"])
def test_exodus_blocks_and_sets(tmp_path, form):
    """A brick of 1 × 2 × 3 with twenty nodes, and beside it one of 4 × 2 × 3 with eight."""
    corners = np.array([(x, y, z) for z in (0, 3) for y in (0, 2) for x in (0, 1, 5)], float)
    short = np.array([1, 2, 5, 4, 7, 8, 11, 10])
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 5), (2, 6), (3, 7), (4, 5), (5, 6), (6, 7), (7, 4)]
    arrays = {
        "coord": np.vstack([corners, corners[short[edges] - 1].mean(axis=1)]).T,
        "connect1": [[*short, *range(13, 25)]],
        "connect2": [short + 1],
        "eb_prop1": [10, 20],
        "eb_names": np.array([b"short", b""], "S33").view("S1").reshape(2, 33),
        **{"ss_prop1": [7], "elem_ss1": [1, 2, 2], "side_ss1": [1, 2, 6]},
        **{"ns_prop1": [8], "node_ns1": [1, 2, 3, 4, 5, 6]},
    }
    kinds = {"connect1": b"HEX20", "connect2": b"hex"}
    with (netcdf_file if form == "classic" else h5py.File)(tmp_path / "a.e", "w") as file:
        for name, listed in arrays.items():
            values = np.asarray(listed, None if name in ("coord", "eb_names") else np.int32)
            if form == "hdf5":
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_(kinds.get(name, b""))
                continue
            for axis, length in enumerate(values.shape):
                file.createDimension(f"{name}{axis}", length)
            variable = file.createVariable(name, values.dtype, [f"{name}{axis}" for axis in range(values.ndim)])
            variable[:] = values
            variable.elem_type = kinds.get(name, b"none")
    domain = load(tmp_path / "a.e")
    assert sizes(domain) == pytest.approx({"short": 6, "20": 24, "7": 3 + 6 + 8, "8": 10})
    assert domain.region("10") == "short"
