"""The regional strategy on meshes. The readings are closed forms or series."""

import dataclasses
import json
import runpy

import h5py
import numpy as np
import pytest

from heatinv import (
    Boundary,
    Data,
    Geometry,
    Initial,
    InputError,
    Layer,
    Problem,
    Region,
    Sensor,
    Unknown,
    load_case,
    run,
)
from launch import ROOT, python
from strategies.support import covered
from validation import strip

TRUTH = runpy.run_path(str(ROOT / "examples" / "make_logs.py"))
TUBE, PLATE = (ROOT / "examples" / name / "case.toml" for name in ("tube", "plate"))
OUTSIDE = ("boundary", "outside", "flux")
QUARTERS = ["top", "left", "right", "bottom"]


def regional(problem, **options):
    meshed = {"fenicsx": {"check_mesh": False}} if problem.geometry.mesh else {}
    return run(problem, strategy="regional", options={"regional": options} | meshed)


def error(found, truth):
    known = np.isfinite(found)
    return np.linalg.norm((found - truth)[known]) / np.linalg.norm(truth[known])


def sensors(points, temperature, noise):
    values = temperature(*points.T) + np.random.default_rng(1).normal(0, noise, len(points))
    return tuple(Sensor(at=tuple(at), value=v, noise=noise) for at, v in zip(points, values, strict=True))


def grid(*lines):
    return np.column_stack([mesh.ravel() for mesh in np.meshgrid(*lines, indexing="ij")])


def meshed(folder, script):
    (folder / "body.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    return Geometry(mesh=folder / "body.geo")


@pytest.fixture(scope="module")
def tube():
    return load_case(TUBE).problem


@pytest.mark.parametrize(
    ("of", "options", "within"),
    [
        (("s",), {"joining": "blend"}, 0.02),
        (("s",), {"regions": QUARTERS, "degree": 6}, 0.05),
        (("x", "y"), {}, 0.02),
    ],
)
def test_the_coefficient_round_a_closed_curve(tube, of, options, within):
    result = regional(tube.with_values({OUTSIDE: Unknown("q", of=of)}), **options)
    local = result.tables["q.local"]
    surface = TRUTH["tube_temperature"](local["x"], local["y"])
    assert local["temperature"] == pytest.approx(surface, abs=20 * within)
    assert error(local["htc"], TRUTH["tube_flux"](local["x"], local["y"]) / (900 - surface)) < within
    assert local["htc"][0] == pytest.approx(local["htc"][-1], rel=2e-4)
    # From the far left, anticlockwise.
    assert (local["x"][0], local["y"][25]) == pytest.approx((-0.026, -0.014), rel=1e-3)


def test_the_temperature_field_follows(tube, tmp_path):
    regional(tube).save(tmp_path)
    with h5py.File(tmp_path / "temperature_field.h5") as file:
        x, y = file["Mesh/mesh/geometry"][:].T
        field = file["Function/temperature/0"][:].ravel()
    assert field == pytest.approx(TRUTH["tube_temperature"](x, y), abs=0.4)


def test_unequal_groups_put_the_joints_where_the_flux_has_them(tmp_path):
    geometry = meshed(
        tmp_path,
        """Point(1) = {0, 0, 0}; Point(2) = {7, 0, 0}; Point(3) = {7, 1, 0}; Point(4) = {2, 1, 0}; Point(5) = {0, 1, 0};
        For i In {1:5}
        Line(i) = {i, i % 5 + 1};
        EndFor
        Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Physical Surface("plate") = {1}; Mesh.MeshSizeMax = 0.1;
        Physical Curve("bottom") = {1}; Physical Curve("right") = {2}; Physical Curve("left") = {5};
        Physical Curve("top") = {3, 4}; Physical Curve("near") = {4}; Physical Curve("far") = {3};""",
    )

    def flux(x):
        return 100 + 200 * np.minimum(x - 2, 0) ** 2

    problem = dataclasses.replace(strip.strip(flux), geometry=geometry)
    named, equal = (regional(problem, regions=regions)["q"] for regions in (["far", "near"], [2]))
    assert error(named.value, flux(named.axes["x"])) < 1e-3 < 0.05 < error(equal.value, flux(equal.axes["x"]))
    with pytest.raises(InputError, match="no gap or overlap"):
        regional(problem, regions=["top", "near"])
    with pytest.raises(InputError, match=r"regions.*'far'"):
        regional(problem, regions=["fra", "near"])


def heated(geometry, regions, edge, temperature, points, noise):
    """A body whose edge is held at a manufactured temperature."""
    return Problem(
        geometry=geometry,
        region=dict.fromkeys(regions, Region(conductivity=1, source=Unknown("f", of=("x", "y")))),
        boundary={"edge": Boundary(temperature=edge)},
        sensor=sensors(points, temperature, noise),
    )


def test_a_source_on_patches_of_which_some_miss_the_body(tmp_path):
    geometry = meshed(
        tmp_path,
        """Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0.5, 0.5, 0, 1, 1};
        BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
        Physical Surface("body") = {3}; Physical Curve("edge") = Curve{:}; Mesh.MeshSizeMax = 0.03;""",
    )
    points = grid(*[np.linspace(0.04, 0.96, 12)] * 2)
    points = points[points.min(axis=1) < 0.5]
    problem = heated(geometry, ["body"], "sin(4*x)*cos(3*y)", lambda x, y: np.sin(4 * x) * np.cos(3 * y), points, 3e-5)
    with pytest.raises(InputError, match="1, 4, 9"):
        regional(problem, regions=[1, 3])
    result = regional(problem)
    found, table = result["f"], result.tables["f.regions"]
    truth = 25 * np.outer(np.sin(4 * found.axes["x"]), np.cos(3 * found.axes["y"]))
    assert list(table["regions"][:4]) == [1, 4, 9, 16]
    assert list(table["functions"][:2]) == [9, 15]
    assert error(found.value, truth) < 0.03
    assert covered(found, truth) > 0.85 * np.isfinite(found.value).mean()
    assert np.isnan(found.value[30, 30])


def test_a_source_on_the_meshs_own_regions(tmp_path):
    geometry = meshed(
        tmp_path,
        """Rectangle(1) = {-1, -1, 0, 2, 2}; Disk(2) = {0, 0, 0, 0.5}; BooleanFragments{ Surface{1, 2}; Delete; }{}
        Physical Surface("core") = {2}; Physical Surface("rest") = {3}; Mesh.MeshSizeMax = 0.05;
        Physical Curve("edge") = CombinedBoundary{ Surface{:}; };""",
    )

    def temperature(x, y):
        """Of a source of 4 in the core and none outside."""
        return 0.25 - np.minimum(x**2 + y**2, 0.25) - 0.25 * np.log(np.maximum(4 * (x**2 + y**2), 1))

    points = grid(*[np.linspace(-0.8, 0.8, 5)] * 2)
    problem = heated(geometry, ["core", "rest"], "-0.25*log(max(4*(x**2 + y**2), 1))", temperature, points, 1e-3)
    found = regional(problem, regions=["core", "rest"], joining="blend", degree=0)["f"]
    radius = np.hypot(*np.meshgrid(*found.axes.values()))
    assert found.value[radius < 0.3] == pytest.approx(4, abs=0.15)
    assert found.value[radius > 0.7] == pytest.approx(0, abs=0.05)


def test_patches_on_the_face_of_a_block(tmp_path):
    geometry = meshed(
        tmp_path,
        """Box(1) = {0, 0, 0, 1, 1, 0.2}; Physical Volume("block") = {1}; Mesh.MeshSizeMax = 0.08;
        Physical Surface("back") = {5}; Physical Surface("face") = {6};""",
    )
    wave = np.pi * np.sqrt(2)

    def temperature(x, y, z):
        return 2 * z + np.cos(np.pi * x) * np.cos(np.pi * y) * np.sinh(wave * z) / (wave * np.cosh(0.2 * wave))

    problem = Problem(
        geometry=geometry,
        region={"block": Region(conductivity=1)},
        boundary={"back": Boundary(temperature=0), "face": Boundary(flux=Unknown("q", of=("x", "y")))},
        sensor=sensors(grid(*[np.linspace(0.03, 0.97, 7)] * 2, [0.17]), temperature, 2e-4),
    )
    result = regional(problem)
    found = result["q"]
    truth = 2 + np.outer(*(np.cos(np.pi * line) for line in found.axes.values()))
    assert result.choices["strategy"]["regions"] in (4, 9, 16)
    assert error(found.value, truth) < 0.01
    assert covered(found, truth) > 0.85


@pytest.fixture(scope="module")
def flame():
    return regional(load_case(PLATE).problem)


def test_a_flux_in_space_and_time(flame):
    found = flame["q"]
    truth = TRUTH["plate_flux"](found.axes["x"][:, None], found.axes["t"])
    assert flame.choices["strategy"]["regions"] == 6  # eight functions, for eight sensors
    assert error(found.value, truth) < 0.025
    assert covered(found, truth) > 0.85
    assert flame.sensors["TC1"].noise == pytest.approx(TRUTH["NOISE"], rel=0.15)


def test_an_initial_profile_beside_an_offset_and_a_flux_in_time():
    """On a unit slab T = 300 + 2t + x² + exp(-π²t) cos πx, and one sensor reads 0.3 too high."""
    times, at = np.geomspace(0.002, 0.5, 60), np.linspace(0, 1, 6)
    exact = 300 + 2 * times[:, None] + at**2 + np.outer(np.exp(-(np.pi**2) * times), np.cos(np.pi * at))
    readings = exact + 0.3 * (np.arange(6) == 2) + np.random.default_rng(0).normal(0, 1e-3, exact.shape)
    problem = Problem(
        geometry=Geometry(layers=[Layer("slab", 1)]),
        region={"slab": Region(conductivity=1, heat_capacity=1)},
        boundary={"right": Boundary(flux=Unknown("q", of=("t",)))},
        initial=Initial(Unknown("T0", of=("x",), guess="299 + x"), time=0),
        sensor=[Sensor(column=f"T{n}", at=x, offset=Unknown("b") if n == 2 else 0) for n, x in enumerate(at)],
        data=Data(times, {f"T{n}": column for n, column in enumerate(readings.T)}),
    )
    result = regional(problem)
    x = result["T0"].axes["x"]
    assert result["T0"].value == pytest.approx(300 + x**2 + np.cos(np.pi * x), abs=0.015)
    assert result["b"].value == pytest.approx(0.3, abs=1e-3)
    assert result["q"].value == pytest.approx(2, abs=0.02)
    assert result.choices["strategy"]["stopped_by"] == "noise"


ON_RANK_GROUPS = """
import json, sys
from mpi4py import MPI
from heatinv import run
options = {"fenicsx": {"groups": 2, "check_mesh": False}}
results = [run(case, strategy="regional", options=options) for case in sys.argv[1:]]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([[r.choices["backend"]["groups"], r["q"].value.tolist(), r["q"].upper.tolist()] for r in results]))
"""


def test_groups_of_ranks_agree_with_one_rank(tube, flame):
    done = python("-c", ON_RANK_GROUPS, TUBE, PLATE, ranks=2)
    assert done.returncode == 0, done.stderr
    alone = (regional(tube, degree=3)["q"], 1e-8), (flame["q"], 1e-3)
    for (groups, value, upper), (found, within) in zip(json.loads(done.stdout), alone, strict=True):
        assert groups == 2
        assert error(np.array(value), found.value) < within
        assert error(np.subtract(upper, value), found.upper - found.value) < 30 * within


def rod(source=None, conductivity=1, count=12):
    return Problem(
        geometry=Geometry(layers=[Layer("rod", 1)]),
        region={"rod": Region(conductivity=conductivity, source=source or Unknown("f", of=("x",)))},
        boundary={"left": Boundary(temperature=0), "right": Boundary(temperature=0)},
        sensor=sensors(np.linspace(0.05, 0.95, count)[:, None], lambda x: np.sin(4 * np.pi * x), 1e-4),
    )


def test_too_few_regions_or_sensors_are_owned_up_to():
    assert "still changing at 3 regions" in " ".join(regional(rod(), regions=[1, 3]).warnings)
    assert "Counts above 9 were not tried" in " ".join(regional(rod(), regions=[9, 30]).warnings)
    huddled = dataclasses.replace(rod(), sensor=sensors(np.linspace(0.01, 0.1, 12)[:, None], np.sin, 1e-4))
    result = regional(huddled, regions=[5])
    assert "do not determine every region" in " ".join(result.warnings)
    assert (result["f"].upper - result["f"].lower)[-1] > 1e3


def test_a_steady_case_may_state_the_curvature_penalty():
    assert np.array_equal(regional(rod(), penalty=2)["f"].value, regional(rod())["f"].value)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (rod(Unknown("f", of=("x",), bounds=(0, 1))), {}, r"bounds.*use influence"),
        (rod(Unknown("f")), {}, "depends on position"),
        (rod(conductivity="2 + T"), {}, "use tikhonov"),
        (rod(count=2), {}, "3 functions of position"),
        (rod(), {"regions": ["a", "b"]}, "only a mesh"),
        (rod(), {"regions": [1, "b"]}, "mixes"),
        (rod(), {"regions": []}, "should list counts"),
        (rod(), {"regions": [0]}, "from 1"),
        (rod(), {"degree": 1}, "blend"),
        (rod(), {"tolerance": 5}, "share"),
        (rod(), {"loss": "robust"}, "use influence"),
        (rod(), {"weight": "gcv"}, "acts in time"),
        (rod(), {"penalty": 1}, "acts in time"),
    ],
)
def test_refusals(problem, options, words):
    with pytest.raises(InputError, match=words):
        regional(problem, **options)
