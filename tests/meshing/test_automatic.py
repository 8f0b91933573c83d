"""Bodies that heatinv meshes itself, against closed forms."""

from mpi4py import MPI  # noqa: F401  # isort: skip
import numpy as np
import pytest

from backends.support import at_times, model_of, plate
from heatinv import Boundary, Geometry, Initial, InputError, Problem, Region, Sensor, Unknown, run, simulate
from heatinv.plugin import Context
from heatinv_backends.fenicsx import Fenicsx, Options
from heatinv_backends.fenicsx.body import MeshedBody
from heatinv_backends.fenicsx.meshing.cells import measures
from launch import in_process
from meshing.support import PLATE, load, meshed, sizes

OCC = 'SetFactory("OpenCASCADE");'
UNIT = {"body": Region(conductivity=1, heat_capacity=1)}
COLD_BASE = Boundary(where="y < 1e-9", temperature=0)


def readings(problem, **options):
    result = simulate(problem, options={"fenicsx": options})
    assert not result.warnings
    return np.column_stack([trace.model for trace in result.sensors.values()])


def cad_file(folder, script, suffix):
    with meshed(folder, OCC + script + "Mesh.MeshSizeMin = 1e9;") as gmsh:
        gmsh.write(str(folder / f"part.{suffix}"))
    return folder / f"part.{suffix}"


def area(model, name):
    facets = model.outline()[name]
    if facets.shape[1] == 4:
        facets = facets[:, [0, 1, 3, 2]]
    return measures(facets, facets.shape[2] - 1).sum()


def spot_on_a_strip(geometry, width, noise):
    """A steady line source of 1 W/m on the top of a strip, 2 by 1, and its temperatures by a cosine series."""
    places = np.array([[0.731, 1], [0.74, 0.99], [1.5, 0.5]])
    problem = Problem(
        geometry=geometry,
        region=UNIT,
        boundary={
            "lit": Boundary(where="y > 0.999", flux=f"exp(-((x - 0.731)/{width})**2) / ({width}*sqrt(pi))"),
            "base": COLD_BASE,
        },
        sensor=[Sensor(at=tuple(at), noise=noise) for at in places],
    )
    x, y = places.T
    m = np.pi / 2 * np.arange(1, 20_000)[:, None]
    profiles = np.exp(m * (y - 1)) * -np.expm1(-2 * m * y) / (1 + np.exp(-2 * m)) / m
    return problem, y / 2 + (np.cos(0.731 * m) * np.exp(-((m * width) ** 2) / 4) * np.cos(m * x) * profiles).sum(axis=0)


@pytest.mark.parametrize("body", ["box", "script"])
def test_a_narrow_spot_is_resolved_to_the_noise(tmp_path, body):
    rectangle = "Rectangle(1) = {0, 0, 0, 2000, 1000};"
    if body == "box":
        geometry = Geometry(box=(2, 1))
    else:
        (tmp_path / "a.geo").write_text(OCC + rectangle + "Transfinite Curve{:} = 2; Transfinite Surface{1};\n")
        geometry = Geometry(mesh=tmp_path / "a.geo", scale=1e-3)
    problem, truth = spot_on_a_strip(geometry, 0.001, noise=2e-3)
    assert readings(problem, auto_mesh=True)[0] == pytest.approx(truth, abs=1e-3)


def test_less_noise_brings_a_finer_mesh_until_the_limit_is_reported():
    nodes = []
    for noise in (3e-2, 2e-4):
        problem, truth = spot_on_a_strip(Geometry(box=(2, 1)), 0.05, noise)
        result = simulate(problem)
        assert [trace.model[0] for trace in result.sensors.values()] == pytest.approx(truth, abs=noise / 2)
        nodes.append(result.choices["backend"]["nodes"])
    assert nodes[1] > 2 * nodes[0]
    (warning,) = simulate(problem, options={"fenicsx": {"max_nodes": nodes[0]}}).warnings
    assert "not converged" in warning
    assert "max_nodes" in warning


def test_a_thin_heated_skin_of_a_box():
    """For so short a time the box is a half-space, whose face rises as 2 q √(t / π)."""
    times = np.linspace(0, 1e-3, 11)
    problem = Problem(
        geometry=Geometry(box=(1, 2, 3)),
        region=UNIT,
        boundary={"back": Boundary(flux=100)},
        initial=Initial(0),
        data=at_times(times),
        sensor=[Sensor(at=(0.3, 2, 1), noise=0.05)],
    )
    assert readings(problem)[:, 0] == pytest.approx(200 * np.sqrt(times / np.pi), abs=0.025)
    model = model_of(problem)
    assert area(model, "back") == pytest.approx(3)
    assert area(model, "") == pytest.approx(19)


def test_a_source_in_a_cylinder_is_recovered():
    """T = s (R² − r²) / 4k + s R / 2h."""
    problem = Problem(
        geometry=Geometry(cylinder={"radius": 0.5, "length": 2}),
        region={"body": Region(conductivity=2, source=Unknown("s"))},
        boundary={"side": Boundary(htc=5, ambient=0)},
        sensor=[Sensor(at=(0.1, 0.7), value=100 * (0.24 / 8 + 0.05), noise=1e-3)],
    )
    assert run(problem)["s"].value == pytest.approx(100, rel=1e-6)


def test_the_mesh_follows_a_moving_spot(tmp_path):
    flux = "exp(-((x - 0.2 - 0.6*t)**2 + (y - 0.3 - 0.3*t)**2) / 0.02**2)"
    problem = Problem(
        geometry=Geometry(mesh=cad_file(tmp_path, "Box(1) = {0, 0, 0, 1, 1, 0.3};", "brep")),
        region=UNIT,
        boundary={"lit": Boundary(where="z > 0.2999", flux=flux)},
        initial=Initial(0),
        data=at_times([0, 0.5, 1]),
        sensor=[Sensor(at=(0.5, 0.5, 0))],
    )
    facets = MeshedBody(problem, Options(), Context(), {}).outline()["lit"]
    centres = facets.mean(axis=1)[:, :2]
    sides = np.linalg.norm(facets - np.roll(facets, 1, axis=1), axis=2).mean(axis=1)
    track = np.linspace([0.2, 0.3], [0.8, 0.6], 200)
    nearest = np.linalg.norm(track[:, None] - centres, axis=2).argmin(axis=1)
    assert sides[nearest].max() < 0.03
    assert sides.max() > 0.08


@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_a_curved_cad_solid(tmp_path, suffix):
    """A tube between two temperatures: T = ln r / ln 2."""
    tube = """Cylinder(1) = {0, 0, 0, 0, 0, 1, 2}; Cylinder(2) = {0, 0, 0, 0, 0, 1, 1};
    BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"""
    problem = Problem(
        geometry=Geometry(mesh=cad_file(tmp_path, tube, suffix), scale=1e-3),
        region=UNIT,
        boundary={
            "bore": Boundary(where="x*x + y*y < 0.00101**2", temperature=0),
            "skin": Boundary(where="x*x + y*y > 0.00199**2", temperature=1),
        },
        sensor=[Sensor(at=(0.0009, 0.0012, 0.0005), noise=0.01)],
    )
    assert readings(problem)[0] == pytest.approx(np.log2(1.5), abs=0.003)


def test_a_flat_cad_face_is_a_2d_body(tmp_path):
    domain = load(cad_file(tmp_path, "Disk(1) = {0, 0, 5, 1};", "brep"))
    assert sizes(domain) == pytest.approx({"body": np.pi}, rel=5e-4)


def test_each_solid_of_a_cad_file_is_a_region_and_they_touch(tmp_path):
    path = cad_file(tmp_path, "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 2, 0.5, 1};", "step")
    domain = load(path, scale=1e-3)
    assert sizes(domain) == pytest.approx({"body1": 1e-9, "body2": 1e-9, "body": 2e-9}, rel=1e-9, abs=0)
    assert domain.region("2") == "body2"
    assert domain.warnings == []


INCH = """( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );
#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);
#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);
#9002 = """
MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"


@pytest.mark.parametrize(
    ("suffix", "old", "new", "unit"),
    [
        ("step", ".MILLI.,.METRE.", "$,.METRE.", 1),
        ("step", MILLIMETRE, INCH + MILLIMETRE, 0.0254),
        ("iges", ",2,2HMM,", ",4,2HFT,", 0.3048),
    ],
)
def test_scale_converts_the_numbers_that_a_cad_file_holds(tmp_path, suffix, old, new, unit):
    path = cad_file(tmp_path, "Box(1) = {0, 0, 0, 3, 2, 1};", suffix)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    domain = load(path, scale=1e-3)
    assert domain.mesh.geometry.x.max(axis=0) == pytest.approx([3e-3, 2e-3, 1e-3])
    assert f"set scale = {unit}" in domain.warnings[0]


def patched(geometry, where, name="lit"):
    return Problem(
        geometry=geometry,
        region=dict.fromkeys("ab" if geometry.mesh else ["body"], Region(conductivity=1)),
        boundary={name: Boundary(where=where, flux=1), "base": COLD_BASE},
        sensor=[Sensor(on=name, noise=1)],
    )


@pytest.mark.parametrize(
    ("geometry", "where", "expected", "within"),
    [
        (Geometry(box=(1, 1, 0.7 - 0.4)), "z >= 0.3", 1, 1e-9),
        (Geometry(box=(1, 1, 0.3)), "z > 0.2999 and x < 0.5 and 0.2 < y < 0.77", 0.5 * 0.57, 1e-9),
        (Geometry(box=(1, 1, 0.3)), "z > 0.2999 and (x - 0.4)**2 + (y - 0.5)**2 < 0.01", 0.01 * np.pi, 0.03),
        (Geometry(box=(1, 1)), "y > 0.9999 and x > 0.123", 0.877, 1e-9),
        (plate(), "y > 0.9999 and x > 0.2", 0.75, 1e-9),
    ],
)
def test_where_picks_faces_and_parts_of_them(geometry, where, expected, within):
    assert area(model_of(patched(geometry, where)), "lit") == pytest.approx(expected, rel=within)


@pytest.mark.parametrize("geometry", [Geometry(box=(1, 1)), plate()])
def test_a_where_that_selects_nothing_is_refused(geometry):
    with pytest.raises(InputError, match=r"selects no face.*to \(1, 1\)") as refusal:
        model_of(patched(geometry, "y > 4.99"))
    assert refusal.value.key == ("boundary", "lit", "where")


@pytest.mark.parametrize(
    ("name", "where", "words"),
    [("lit", "y > 0.5", "leaves out those that meet it in part"), ("top", "x < 1e-9", "outside the body's own 'top'")],
)
def test_a_where_that_may_not_mean_what_it_says_is_pointed_out(name, where, words):
    assert words in simulate(patched(Geometry(box=(1, 1)), where, name)).warnings[0]


def test_check_draws_a_picked_face_with_its_name(tmp_path):
    (tmp_path / "case.toml").write_text(
        """geometry.box = [2, 1]
        region.body.conductivity = 1
        boundary.torch = { where = "y > 0.999 and x < 0.5", flux = 1 }
        boundary.bottom.temperature = 0
        sensor = [{ at = [1, 0.5] }]"""
    )
    assert in_process("check", tmp_path / "case.toml").returncode == 0
    (drawing,) = tmp_path.glob("*.svg")
    assert "torch" in drawing.read_text("utf-8")


def test_a_finished_mesh_cannot_be_automatic(tmp_path):
    with meshed(tmp_path, PLATE) as gmsh:
        gmsh.write(str(tmp_path / "a.msh"))
    with pytest.raises(InputError, match=r"`auto_mesh` needs a \.geo script"):
        model_of(patched(Geometry(mesh=tmp_path / "a.msh"), "y > 0.99"), auto_mesh=True)


def test_variations_of_a_problem_share_its_refined_mesh():
    """Otherwise the differences that carry an uncertain input into a band would be those of two meshes."""
    problem, _ = spot_on_a_strip(Geometry(box=(2, 1)), 0.05, 1e-3)
    backend = Fenicsx()
    context = Context()
    model = backend.build(problem, Options(), context)
    assert model.refine(np.zeros(0), np.full(3, 1e-3))
    moved = problem.with_values({("sensor", 1, "at"): (0.75, 0.98), ("region", "body", "conductivity"): 1.1})
    assert backend.build(moved, Options(), context).space.domain is model.space.domain
    narrower, _ = spot_on_a_strip(problem.geometry, 0.002, 1e-3)
    assert backend.build(narrower, Options(), context).space.domain is not model.space.domain
