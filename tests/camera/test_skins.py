"""Every pixel on the flat face of a body that is no plate, and side walls that lose heat."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv
from heatinv import Boundary, Camera, Contact, Data, Geometry, Initial, Problem, Region, Sensor, Unknown
from launch import python
from validation.bodies import CooledBlock, judged, round_slug
from validation.films import Scene, swell

SECTION = CooledBlock(rows=1, frames=50)


def noisy(film, noise=0.3):
    return film + np.random.default_rng(1).normal(0, noise, film.shape)


@pytest.fixture(scope="module")
def solved():
    return SECTION.solve()


def test_a_cooled_block_gives_its_flux_its_heat_and_a_deep_thermocouple(solved, tmp_path):
    film, corner = solved
    log = Data(np.arange(50) / 25, {"TC": corner})
    problem = SECTION.problem(noisy(film), data=log, sensor=[Sensor(column="TC", at=(0.01375, -0.0159), use="check")])
    result = heatinv.run(problem)
    error, half_width, cover = judged(result["q"], SECTION.flux())
    assert (result.backend, result.warnings) == ("flat", ())
    assert result.choices["backend"]["skin"] == pytest.approx(0.0045)
    assert error < 0.012
    assert half_width < 0.025
    assert cover > 0.9
    heat = result.derived["q.heat"]
    assert heat.lower < np.trapezoid(SECTION.flux().sum(axis=1)) * 0.001 / 25 < heat.upper < 1.02 * heat.lower
    assert result.sensors["TC"].misfit < 0.01 * np.ptp(corner)
    result.save(tmp_path)
    assert "cooled-block.geo" in heatinv.Result.load(tmp_path).inputs
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(("change", "most_error"), [({"softening": 0.1}, 0.012), ({"flank_htc": 1500}, 0.014)], ids=str)
def test_a_falling_conductivity_and_a_cooled_flank(change, most_error):
    block = replace(SECTION, **change)
    result = heatinv.run(block.problem(noisy(block.solve()[0])), backend="flat")
    error, _, cover = judged(result["q"], block.flux())
    assert error < most_error
    assert cover > 0.9


def test_a_film_that_starts_late_or_gives_the_start(solved):
    problem = SECTION.problem(noisy(solved[0]))
    late = heatinv.run(replace(problem, camera=[replace(problem.camera[0], start=0.07)]), backend="flat")
    assert judged(late["q"], SECTION.flux()[2:])[0] < 0.012
    from_readings = heatinv.run(replace(problem, initial=Initial("readings")), backend="flat")
    assert judged(from_readings["q"], SECTION.flux())[0] < 0.012


def test_a_round_face_has_its_flux_up_to_the_rim():
    film, flux, problem = round_slug()
    found = heatinv.run(problem(noisy(film)), backend="flat")
    error, _, cover = judged(found["q"], flux)
    assert error < 0.008
    assert cover > 0.9
    assert np.isnan(found["q"].value[:, 0, 0]).all()
    whole = np.nanmean(flux, axis=(1, 2)).sum() / 25 * np.pi * 0.015**2
    assert found.derived["q.heat"].value == pytest.approx(whole, rel=0.02)


def strip(**more):
    x = (np.arange(24) + 0.5) / 1000
    camera = Camera(frames=np.full((41, 24), 20.0), rate=20, on="top", x=x[[0, -1]])
    parts = {"geometry": Geometry(box=(0.024, 0.004)), "region": {"body": Region(conductivity=15, heat_capacity=4e6)}}
    return Problem(initial=Initial(20), camera=[camera], **(parts | more)), x


def filmed(problem):
    frames = noisy(heatinv.simulate(problem).cameras["camera"].model, 0.02)
    return replace(problem, camera=[replace(problem.camera[0], frames=frames)])


def test_an_htc_under_a_film_on_a_body_whose_depth_is_graded():
    htc = Unknown("h", of=["x"], nominal="2000 + 1000 * cos(pi * x / 0.012)")
    problem, x = strip(
        geometry=Geometry(box=(0.024, 0.004), stack=[{"name": n, "thickness": 0.002} for n in ("base", "cover")]),
        region={
            "base": Region(conductivity="100 + 1e4 * x", heat_capacity=2e6),
            "cover": Region(conductivity=30, heat_capacity=3e6),
        },
        contact={"bond": Contact(between=("base", "cover"), resistance=2e-5)},
        boundary={"top": Boundary(htc=htc, ambient="20 + 200 * min(t, 0.5)", surface_resistance=2e-5)},
    )
    found = heatinv.run(filmed(problem), backend="flat")["h"]
    error, _, cover = judged(found, 2000 + 1000 * np.sinc(1 / 24) * np.cos(np.pi * x / 0.012))
    assert error < 0.01
    assert cover > 0.85


def test_the_loss_from_a_thin_plates_side_is_not_taken_for_a_lower_flux():
    flux = Unknown("q", of=["t", "x"], nominal="1e5 * t + 0 * x")
    problem, _ = strip(
        geometry=Geometry(box=(0.024, 0.0005)),
        boundary={"top": Boundary(flux=flux), "left": Boundary(htc=1000, ambient=20), "right": Boundary(flux=0)},
    )
    result = heatinv.run(filmed(problem))
    assert (result.backend, "skin" in result.choices["backend"]) == ("flat", False)
    # The side takes a fifth of what the first pixel gets.
    np.testing.assert_allclose(result["q"].value[-5], 1.8e5, rtol=0.02)


def test_a_pixel_over_the_edge_is_refused():
    film, _, problem = round_slug()
    unmasked = problem(np.nan_to_num(film, nan=20) + noisy(0 * np.nan_to_num(film)))
    with pytest.raises(heatinv.InputError, match="has pixels off the face 'face'"):
        heatinv.check(replace(unmasked, camera=[replace(unmasked.camera[0], mask=None)]))


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        (("boundary", "flank", "htc"), 3e4, "the side 'flank' exchanges too much heat"),
        (("camera", 0, "x"), (-0.005, 0.005), "sees only a part of 'face'"),
        (("camera", 0, "rate"), 1, "heat crosses the uniform layer under 'face' within 2 frames"),
        (("region", "block", "conductivity"), "170 + x", "`conductivity` depends on x"),
    ],
)
def test_a_body_whose_skin_is_no_plate_takes_the_general_path(key, value, reason, solved):
    problem = replace(SECTION, flank_htc=10).problem(solved[0]).with_values({key: value})
    with pytest.raises(heatinv.InputError, match=reason):
        heatinv.check(problem, backend="flat")


def test_two_ranks_share_the_mesh_and_the_film(solved, tmp_path):
    problem = SECTION.problem(noisy(solved[0]))
    problem = problem.with_values({("boundary", "channel", "htc"): heatinv.Uncertain(3e4, relative_deviation=0.3)})
    alone = heatinv.run(problem)
    alone.save(tmp_path / "one")
    run = python("-m", "heatinv", "run", str(tmp_path / "one" / "case.toml"), "-o", str(tmp_path / "two"), ranks=2)
    assert run.returncode == 0, run.stderr
    shared = heatinv.Result.load(tmp_path / "two")["q"]
    np.testing.assert_allclose(shared.value, alone["q"].value, atol=3e3)
    np.testing.assert_allclose(shared.upper, alone["q"].upper, atol=3e3)
    # The coolant's effect reaches the face late in the record, above the channel.
    widths = (shared.upper - shared.lower)[-5]
    assert widths[14] > 1.5 * widths[0]


def test_a_view_that_a_mask_cuts_short_takes_the_general_path(solved):
    problem = SECTION.problem(solved[0])
    masked = replace(problem.camera[0], mask=np.arange(28) < 8)
    with pytest.raises(heatinv.InputError, match="sees only a part of 'face'"):
        heatinv.check(replace(problem, camera=[masked]), backend="flat")


RECTANGLE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 0.024, 0.012}; Mesh.MeshSizeMax = 0.002;\n'
SLOT = """Rectangle(2) = {0.0119, 0.004, 0, 0.0002, 0.008};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }
"""


@pytest.mark.parametrize(
    ("more", "reason"),
    [(SLOT, "has a slot"), ("Periodic Curve{2} = {4} Translate{0.024, 0, 0};", "has periodic faces")],
    ids=["slot", "periodic"],
)
def test_a_face_whose_rim_is_no_mirror_takes_the_general_path(more, reason, tmp_path):
    (tmp_path / "body.geo").write_text(RECTANGLE + more)
    top = Boundary(where="y > 0.01199", flux=Unknown("q", of=["t", "x"]))
    problem, _ = strip(geometry=Geometry(mesh=tmp_path / "body.geo"), boundary={"top": top})
    with pytest.raises(heatinv.InputError, match=reason):
        heatinv.check(problem, backend="flat")


def half_space_film():
    """Under 100 kW/m², into the strip's material."""
    rise = 2e5 * np.sqrt(np.arange(41) / 20 / (np.pi * 15 * 4e6))
    return noisy(20 + np.tile(rise[:, None], 24), 0.02)


@pytest.mark.parametrize(
    "wall", [Boundary(htc=200, ambient=600), Boundary(htc="5e4 * (t > 0.1)", ambient=20)], ids=["hot", "late"]
)
def test_a_wall_that_exchanges_as_much_as_the_face_is_left_to_the_mesh(wall):
    top = Boundary(flux=Unknown("q", of=["t", "x"]))
    problem, _ = strip(geometry=Geometry(box=(0.024, 0.03)), boundary={"top": top, "left": wall})
    problem = problem.with_values({("camera", 0, "frames"): half_space_film()})
    with pytest.raises(heatinv.InputError, match="side walls exchange too much heat"):
        heatinv.run(problem, backend="flat")


def test_a_thick_bodys_wall_is_corrected_only_as_far_as_heat_has_gone():
    top = Boundary(flux=Unknown("q", of=["t", "x"], nominal="1e5 * min(t, 0.5) + 0 * x"))
    problem, _ = strip(
        geometry=Geometry(box=(0.024, 0.03)), boundary={"top": top, "left": Boundary(htc=200, ambient=20)}
    )
    result = heatinv.run(filmed(problem), backend="flat")
    np.testing.assert_allclose(result["q"].value[-5, 1:], 5e4, rtol=0.012)
    assert result["q"].lower[-5, 0] < 5e4 < result["q"].upper[-5, 0]
    heat = result.derived["q.heat"]
    assert heat.lower < 5e4 * 1.75 * 0.024 < heat.upper < 1.02 * heat.lower


def test_a_fitted_thermocouple_out_of_view_is_left_to_the_mesh():
    problem, _ = strip(
        geometry=Geometry(box=(0.096, 0.002)),
        boundary={"top": Boundary(flux=Unknown("q", of=["t", "x"]))},
        data=Data(np.arange(41) / 20, {"TC": half_space_film()[:, 0]}),
        sensor=[Sensor(column="TC", at=(0.08, 0.002))],
    )
    with pytest.raises(heatinv.InputError, match="'TC' is fitted"):
        heatinv.check(problem, backend="flat")


def test_the_mesh_gets_the_film_even_if_that_has_only_two_coarse_cells():
    """Heat spreads so well along the face that none of its detail reaches down."""
    scene = Scene(terms=[(swell(1e5, 0.2, 9), lambda x, y: 1 + 0 * x)], rows=1, columns=24, frames=41, rate=4)
    scene = replace(scene, conductivity=15, capacity=4e6, thickness=0.004)
    problem, _ = strip(
        region={"body": Region(conductivity=[900.0, 15.0], heat_capacity=4e6)},
        boundary={"top": Boundary(flux=Unknown("q", of=["t", "x"])), "back": Boundary(where="y < 1e-9", flux=0)},
    )
    camera = replace(problem.camera[0], frames=noisy(scene.film()[:, 0], 0.02), rate=4)
    result = heatinv.run(replace(problem, camera=[camera]), backend="flat")
    assert "skin" in result.choices["backend"]
    assert judged(result["q"], scene.flux()[:, 0])[0] < 0.015
