"""Every pixel on the flat face of a body that is no plate, and side walls that lose heat."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv
from heatinv import Boundary, Camera, Contact, Data, Geometry, Initial, Problem, Region, Sensor, Unknown
from launch import python
from validation.bodies import CooledBlock, judged, round_slug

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


@pytest.mark.parametrize(("change", "most_error"), [({"softening": 0.1}, 0.012), ({"flank_htc": 5000}, 0.017)], ids=str)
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
