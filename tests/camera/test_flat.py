"""The fast path against the exact series, and against `fenicsx` where there is none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfcx

import heatinv
from heatinv import Boundary, Camera, Geometry, Initial, Problem, Region, Sensor, Uncertain, Unknown
from heatinv.camera.flat.wavelets import Wavelets
from validation.camera import TRIALS, measure
from validation.films import Scene, spot, swell

SCENE = Scene(terms=[(swell(1e6, 0.2, 2.0), spot(0.014, 0.011, 0.005))])


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def cover(unknown, truth):
    return np.mean((unknown.lower <= truth) & (truth <= unknown.upper))


@pytest.fixture(scope="module")
def film():
    return SCENE.film(0.1)


@pytest.mark.parametrize("size", [1, 2, 7, 61])
@pytest.mark.parametrize("growth", [1.45, 2.0])
def test_the_wavelets_are_orthogonal(size, growth):
    wavelets = Wavelets(size, growth)
    matrix = wavelets.analysed(np.eye(size))
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(wavelets.restored(matrix), np.eye(size), atol=1e-12)


@pytest.mark.parametrize(
    "scene", [SCENE, replace(SCENE, thickness=0.0002, on="bottom"), replace(SCENE, thickness=0.001)]
)
def test_without_noise_it_gives_the_series_flux(scene):
    result = heatinv.run(scene.problem(scene.film()))
    truth = scene.flux()
    assert (result.backend, result.warnings) == ("flat", ())
    assert error(result["q"].value, truth) < 2e-3
    assert result.derived["q.heat"].value == pytest.approx(truth.sum() * scene.pixel**2 / scene.rate, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "most_error"),
    [
        ("the same, with ten times the noise", 0.07),
        ("bursts on a line", 0.08),
        ("dead pixels and lost readings", 0.02),
        ("pixels with offsets of 2 K", 0.025),
        ("flicker of rows and frames", 0.025),
        ("a view of part of the face", 0.05),
        ("2 mm of steel from behind", 0.02),
    ],
)
def test_bands_hold_on_spoilt_films(name, most_error):
    found, all_over, where_active, _, _, peak_held = measure(TRIALS[name], seed=100)
    assert found < most_error
    assert min(all_over, where_active) > 0.88
    assert peak_held


def test_uneven_times_lost_frames_and_a_flipped_picture(film):
    kept = np.delete(np.arange(60), [7, 20, 21, 22, 23, 41])
    frames = film[kept, ::-1].copy()
    frames[30] = np.nan
    problem = SCENE.problem(frames, rate=None, times=SCENE.times[kept], y=(0.0235, 0.0005))
    q = heatinv.run(problem)["q"]
    np.testing.assert_array_equal(q.axes["t"], SCENE.times[kept])
    assert error(q.value, SCENE.flux()[kept]) < 0.02
    assert cover(q, SCENE.flux()[kept]) > 0.9


def test_a_view_at_an_angle():
    from scipy.ndimage import map_coordinates

    # A homography of its own, from the face in mm to the picture.
    to_picture = np.array([[1.3, 0.25, 4], [-0.1, 1.4, 7], [0.004, 0.002, 1]])
    corners = np.array([[0, 0, 1], [32, 0, 1], [32, 24, 1], [0, 24, 1]]) @ to_picture.T
    rows, columns = np.indices((44, 50))
    x, y, w = np.tensordot(np.linalg.inv(to_picture), [columns, rows, np.ones(rows.shape)], 1)
    places = [y / w - 0.5, x / w - 0.5]
    film = np.array([map_coordinates(frame, places, mode="reflect") for frame in SCENE.film()])
    film[:, (np.abs(x / w - 16) > 16) | (np.abs(y / w - 12) > 12)] = 500  # the background
    film += np.random.default_rng(0).normal(0, 0.1, film.shape)
    seen_at = (corners[:, :2] / corners[:, 2:]).tolist()
    q = heatinv.run(SCENE.problem(film, x=(0, 0.032), y=(0, 0.024), corners=seen_at))["q"]
    ((history, shape),) = SCENE.terms
    truth = history(q.axes["t"])[:, None, None] * shape(q.axes["x"], q.axes["y"][:, None])
    known = np.isfinite(q.value)
    assert known.mean() > 0.95
    assert error(q.value[known], truth[known]) < 0.03


def test_saturation_is_named_and_widens_the_band(film):
    level = 0.9 * film.max()
    result = heatinv.run(SCENE.problem(np.minimum(film, level)))
    assert result.cameras["camera"].left_out == {"saturated": np.count_nonzero(film >= level)}
    assert "saturated" in result.findings["verdicts"]["q"]["reason"]
    truth = SCENE.flux()
    holds = (result["q"].lower <= truth) & (truth <= result["q"].upper)
    assert holds[film >= level].mean() > 0.85


def test_the_advice_on_offsets_helps(film):
    spoilt = film + np.random.default_rng(0).normal(0, 1, film.shape[1:])
    before = heatinv.run(SCENE.problem(spoilt))
    after = heatinv.run(SCENE.problem(spoilt, quiet_until=0.2))
    assert "`quiet_until`" in before.warnings[0]
    assert after.warnings == ()
    assert error(after["q"].value, SCENE.flux()) < 0.02 < 0.1 < error(before["q"].value, SCENE.flux())


def test_a_stated_noise_that_is_too_low_is_named(film):
    (warning,) = (own for own in heatinv.run(SCENE.problem(film, noise=0.02)).warnings if "scatter" in own)
    assert "scatter by 0.1 K" in warning or "scatter by 0.09" in warning


def test_an_uncertain_property_widens_the_band_to_hold_the_truth(film):
    problem = SCENE.problem(film, Unknown("q", of=["t", "y", "x"], means={"early": {"t": (0.5, 1.0)}}))
    wrong = heatinv.run(problem.with_values({("region", "body", "conductivity"): 108.0}))
    allowed = heatinv.run(problem.with_values({("region", "body", "conductivity"): Uncertain(108, deviation=6)}))
    truth = SCENE.flux()
    peak = np.unravel_index(truth.argmax(), truth.shape)
    assert allowed["q"].lower[peak] < truth[peak] < wrong["q"].lower[peak]
    mean = allowed.derived["q.mean.early"]
    assert mean.lower < truth[13:26].mean() < mean.upper


@pytest.mark.parametrize("of", [("y", "x"), ("t", "y", "x")])
def test_a_map_of_the_htc_on_a_half_space(of):
    """Perspex conducts so poorly that each pixel is a half-space of its own."""
    x = (np.arange(20) + 0.5) * 0.01
    htc = 100 + 60 * np.sin(20 * x) * np.cos(15 * x[:16, None])
    times = np.arange(80) / 4
    rise = 1 - erfcx(htc * np.sqrt(times / (0.19 * 1.7e6))[:, None, None])
    film = 20 + 50 * rise + np.random.default_rng(0).normal(0, 0.05, rise.shape)
    problem = Problem(
        geometry=Geometry(box=(0.2, 0.16, 0.02)),
        region={"body": Region(conductivity=0.19, heat_capacity=1.7e6)},
        boundary={"top": Boundary(htc=Unknown("h", of=of), ambient=70)},
        initial=Initial(20),
        camera=[Camera(frames=film, times=times, on="top", x=x[[0, -1]], y=x[[0, 15]])],
    )
    result = heatinv.run(problem)
    h = result["h"]
    assert result.warnings == ()
    assert error(h.value[4:] if "t" in of else h.value, htc * np.ones((76 if "t" in of else 1, 1, 1))) < 0.01
    assert cover(h, htc) > 0.88


def test_a_steady_map_that_is_not_steady_is_named(film):
    assert 'add "t" to its `of`' in heatinv.run(SCENE.problem(film, Unknown("q", of=["x", "y"]))).warnings[0]


FLUX = "6e5 * (t / 2)**2 * (2 - t) * 4 * (1.2 + cos(pi * x / 0.024)) / 2"
BODIES = {
    "k(T), C(T), a film and losses": (
        Region(conductivity="20 + 0.03*T", heat_capacity="3e6 + 2500*T"),
        {"surface_resistance": 1e-4, "htc": 300, "ambient": 50, "emissivity": 0.9},
        Boundary(htc=5000, ambient="20 + 10*t"),
        "top",
    ),
    "orthotropic, a source and a fixed back": (
        Region(conductivity=[120.0, 30.0], heat_capacity=2e6, source=2e7),
        {},
        Boundary(temperature=20),
        "top",
    ),
    "k(T) from behind": (
        Region(conductivity="150 - 0.3*T", heat_capacity=2.4e6),
        {},
        Boundary(htc=50, ambient=20),
        "bottom",
    ),
}


@pytest.mark.parametrize("body", BODIES)
def test_it_recovers_the_flux_that_fenicsx_was_given(body):
    region, heated, far, seen = BODIES[body]
    x = (np.arange(12) + 0.5) * 0.002
    times = np.arange(41) / 20
    problem = Problem(
        geometry=Geometry(box=(0.024, 0.004)),
        region={"body": region},
        boundary={"top": Boundary(flux=Unknown("q", of=["t", "x"], nominal=FLUX), **heated), "bottom": far},
        initial=Initial(20),
        camera=[Camera(frames=np.full((41, 12), 20.0), times=times, on=seen, x=x[[0, -1]])],
        sensor=[Sensor(name="inside", at=(0.007, 0.003), use="check")],
    )
    simulated = heatinv.simulate(problem)
    assert simulated.backend == "fenicsx"
    film = simulated.cameras["camera"].model + np.random.default_rng(0).normal(0, 0.01, (41, 12))
    result = heatinv.run(replace(problem, camera=[replace(problem.camera[0], frames=film)]))
    t = times[:, None]
    truth = 6e5 * (t / 2) ** 2 * (2 - t) * 4 * (1.2 + np.sinc(1 / 24) * np.cos(np.pi * x / 0.024)) / 2
    assert (result.backend, result.warnings) == ("flat", ())
    assert error(result["q"].value[:-1], truth[:-1]) < (0.006 if seen == "top" else 0.015)
    inside = simulated.sensors["inside"].model
    assert np.abs(result.sensors["inside"].model - inside)[:-1].max() < 0.004 * np.ptp(inside)


def test_naming_the_path_for_another_case_gives_the_reason(film):
    problem = SCENE.problem(film)
    cooled = replace(problem, boundary={**problem.boundary, "left": Boundary(temperature=20)})
    with pytest.raises(heatinv.InputError, match="the side 'left' has more than even convection and radiation"):
        heatinv.run(cooled, backend="flat")


def test_the_heat_allows_for_what_was_not_filmed_and_a_hidden_peak_is_named(film):
    heat = SCENE.flux().sum() * SCENE.pixel**2 / SCENE.rate
    late = heatinv.run(SCENE.problem(film, start=0.7)).derived["q.heat"]
    assert late.lower < heat < late.upper
    mask = np.ones(film.shape[1:], bool)
    mask[8:14, 11:17] = False
    masked = heatinv.run(SCENE.problem(film, mask=mask))
    assert masked.derived["q.heat"].lower < heat < masked.derived["q.heat"].upper
    assert "seems greatest where" in masked.findings["verdicts"]["q"]["reason"]


def test_a_masked_array_keeps_its_mask(film):
    (camera,) = SCENE.problem(np.ma.masked_greater(film, 60)).camera
    np.testing.assert_array_equal(np.isnan(camera.frames), film > 60)


@pytest.mark.parametrize(("end", "warns"), [(1.0, True), (2.3, False)])
def test_a_log_that_ends_before_the_film_is_named(film, end, warns):
    log = heatinv.Data(np.linspace(0, end, 11), {"water": np.full(11, 20.0)})
    problem = SCENE.problem(film)
    cooled = Boundary(htc=10, ambient=heatinv.Column("water"))
    checked = heatinv.check(replace(problem, data=log, boundary={**problem.boundary, "bottom": cooled}))
    assert any("'water' covers 0 to" in warning for warning in checked.warnings) == warns


@pytest.mark.parametrize(("factor", "verdict"), [(1.0, "sound"), (1.3, "use with care")])
def test_a_thermocouple_beside_the_heated_faces_film_checks_the_stated_capacity(film, factor, verdict):
    behind = replace(SCENE, on="bottom").film(0.02)[:, 10, 14]
    problem = replace(
        SCENE.problem(film),
        region={"body": Region(conductivity=100, heat_capacity=factor * 1.8e6)},
        data=heatinv.Data(SCENE.times, {"TC": behind}),
        sensor=[Sensor(column="TC", at=(0.0145, 0.0105, 0))],
    )
    result = heatinv.run(problem)
    assert (result.backend, result.sensors["TC"].use) == ("flat", "check")
    assert "fitted to the camera alone" in result.warnings[0]
    assert result.findings["verdicts"]["q"]["verdict"] == verdict


def test_a_short_film_of_a_mildly_nonlinear_plate_settles():
    """Its first frames leave a change in every round, which no smaller step removes."""
    times = np.arange(13) / 10
    frames = 20 + 10 * times[:, None, None] ** 1.5 + np.random.default_rng(0).normal(0, 0.02, (13, 17, 17))
    problem = Scene(terms=[], rows=17, columns=17, rate=10, thickness=0.001).problem(frames)
    fluxes = [
        heatinv.run(replace(problem, region={"body": Region(conductivity=k, heat_capacity=4e6)}))["q"].value
        for k in (15.25, "15 + 0.01*T")
    ]
    assert error(fluxes[1][1:], fluxes[0][1:]) < 0.02
