"""Cameras on any mesh: pixels as sensors."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv
from heatinv import Boundary, Camera, Data, Geometry, Initial, Problem, Region, Sensor, Unknown
from heatinv.camera.views import positions
from launch import ROOT
from validation.films import Scene, spot, swell

STORED = ROOT / "tests" / "camera" / "format-3.prepared"
# Uniform down the rows, so that one row is the line of a 2D body.
STRIP = Scene(
    terms=[(swell(5e5, 0.1, 1.5), lambda x, y: spot(0.008, 0, 0.008)(x, 0 * y))], rows=2, columns=20, frames=40
)


def strip(film, **more):
    return Problem(
        geometry=Geometry(box=(0.02, 0.01)),
        region={"body": Region(conductivity=100, heat_capacity=1.8e6)},
        boundary={"top": Boundary(flux=Unknown("q", of=["t", "x"], size=[20, 10]))},
        initial=Initial(20),
        camera=[Camera(frames=film, rate=25, on="top", x=(0.0005, 0.0195), block=2)],
        **more,
    )


def test_a_flux_from_two_cameras_and_a_thermocouple_each_with_its_own_clock_and_noise():
    behind = replace(STRIP, on="bottom", rate=10, frames=16)
    corner = replace(behind, rate=7, frames=11, columns=200, pixel=0.0001, fineness=1).film()[:, 0, 0]
    log = Data(np.arange(11) / 7, {"TC": corner + np.random.default_rng(2).normal(0, 0.01, 11)})
    problem = strip(STRIP.film(0.5)[:, 0], data=log, sensor=[Sensor(column="TC", at=(0.00005, 0.0))])
    second = Camera(name="back", frames=behind.film(0.05, 1)[:, 0], rate=10, on="bottom", x=(0.0005, 0.0195))
    result = heatinv.run(replace(problem, camera=[*problem.camera, second]))
    q = result["q"]
    assert result.backend == "fenicsx"
    assert list(result.sensors) == ["TC"]
    ((history, shape),) = STRIP.terms
    truth = history(q.axes["t"])[:, None] * shape(q.axes["x"], 0)
    assert np.linalg.norm(q.value - truth) < 0.04 * np.linalg.norm(truth)
    np.testing.assert_allclose(q.axes["x"], (np.arange(20) + 0.5) / 1000)
    np.testing.assert_allclose(q.axes["t"], STRIP.times)
    assert result.cameras["camera"].measured.shape == (40, 10)
    assert result.cameras["camera"].noise == pytest.approx(0.5 / 2**0.5, rel=0.2)
    assert result.cameras["back"].noise == pytest.approx(0.05, rel=0.2)


def test_a_pixel_is_a_mean_over_its_area():
    """T = x² − y² is exact on quadratic elements, and its mean over a width w is larger by w² / 12."""
    faces = dict.fromkeys(("left", "right", "top", "bottom"), Boundary(temperature="x**2 - y**2"))
    camera = Camera(frames=np.zeros(4), on="top", x=(0.5, 3.5))
    problem = Problem(
        geometry=Geometry(box=(4, 1)), region={"body": Region(conductivity=1)}, boundary=faces, camera=[camera]
    )
    (line,) = heatinv.simulate(problem).cameras["camera"].model
    np.testing.assert_allclose(line, np.arange(0.5, 4) ** 2 + 1 / 12 - 1, atol=1e-6)


def test_properties_from_a_film():
    scene = replace(STRIP, columns=40, pixel=0.0005, on="bottom")
    problem = replace(
        strip(scene.film(0.02)[:, 0]),
        region={"body": Region(conductivity=Unknown("k", guess=70), heat_capacity=Unknown("C", guess=2.5e6))},
        boundary={
            "top": Boundary(flux="5e5 * sin(pi*min(max((t - 0.1)/1.4, 0), 1))**2 * exp(-((x - 0.008)/0.008)**2)")
        },
        camera=[Camera(frames=scene.film(0.02)[:, 0], rate=25, on="bottom", x=(0.00025, 0.01975))],
    )
    result = heatinv.run(problem)
    assert result["k"].value == pytest.approx(100, rel=0.005)
    assert result["C"].value == pytest.approx(1.8e6, rel=0.005)


def cylinder_side(radius, length, count=400):
    angles = np.linspace(0, 2 * np.pi, count + 1)
    ring = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.zeros(count + 1)])
    up = np.array([0, 0, length])
    return np.stack([ring[:-1], ring[1:], ring[1:] + up, ring[:-1] + up], axis=1)


POSE = {"at": (0.5, 0, 0.05), "towards": (0, 0, 0.05), "up": (0, 0, 1), "focal_length": 200}


def test_a_pose_puts_each_pixel_where_its_ray_meets_a_cylinder():
    camera = Camera(frames=np.zeros((31, 41)), on="side", pose=POSE)
    rows, columns = np.indices((31, 41)).reshape(2, -1).astype(float)
    found = positions(camera, rows, columns, {"side": cylinder_side(0.04, 0.1)})
    # Seen from +x with z up, the picture's right is +y.
    rays = np.column_stack([-np.ones(len(rows)), (columns - 20) / 200, (15 - rows) / 200])
    a = rays[:, 0] ** 2 + rays[:, 1] ** 2
    reach = 0.25 - a * (0.25 - 0.04**2)
    hits = np.array(POSE["at"]) + rays * ((0.5 - np.sqrt(np.abs(reach))) / a)[:, None]
    seen = np.isfinite(found[:, 0])
    np.testing.assert_allclose(found[seen], hits[seen], atol=1e-5)
    np.testing.assert_array_equal(seen, np.abs(columns - 20) <= 15)


def test_another_face_hides_what_is_behind_it():
    camera = Camera(frames=np.zeros((31, 41)), on="side", pose=POSE)
    screen = np.array([[[0.2, 0, -1], [0.2, 1, -1], [0.2, 1, 1], [0.2, 0, 1]]], float)
    found = positions(camera, np.full(2, 15.0), np.array([15.0, 25.0]), {"side": cylinder_side(0.04, 0.1), "": screen})
    assert np.isfinite(found[:, 0]).tolist() == [True, False]


def test_a_face_that_lies_twice_under_a_pixel_is_refused():
    camera = Camera(frames=np.zeros((3, 3)), on="side", y=(-0.01, 0.01), z=(0.02, 0.04))
    with pytest.raises(heatinv.InputError, match="several points at the same y and z"):
        positions(camera, np.ones(1), np.ones(1), {"side": cylinder_side(0.04, 0.1)})


def test_stated_positions_on_a_meshed_part_give_its_htc():
    """A fin under a steady picture: T = cosh(m (L − x)) / cosh(m L), with m² = h / (k d)."""
    x, y = np.meshgrid(np.linspace(0.005, 0.095, 10), [0.002, 0.005, 0.008])
    m = np.sqrt(40 / (200 * 0.001))
    picture = 20 + 60 * np.cosh(m * (0.1 - x)) / np.cosh(m * 0.1) + np.random.default_rng(0).normal(0, 0.02, x.shape)
    places = np.stack([x, y, np.full(x.shape, 0.001)], axis=-1)
    problem = Problem(
        geometry=Geometry(box=(0.1, 0.01, 0.001)),
        region={"body": Region(conductivity=200)},
        boundary={
            "left": Boundary(temperature=80),
            "seen": Boundary(where="z > 0.00099", htc=Unknown("h", guess=20), ambient=20),
        },
        camera=[Camera(frames=picture, on="seen", positions=places)],
    )
    assert heatinv.run(problem)["h"].value == pytest.approx(40, rel=0.01)
    lifted = replace(problem.camera[0], positions=places + np.array([0, 0, 0.02]))
    with pytest.raises(heatinv.InputError, match="is off the face 'seen'"):
        heatinv.run(replace(problem, camera=[lifted]))


def counts(seed):
    return np.round((STRIP.film(0.1, seed)[:, 0] + 273.15) * 100).astype(np.uint16)


def prepared_now(path):
    problem = strip(counts(0)).with_values({("boundary", "top", "flux"): Unknown("q", of=["t", "x"])})
    camera = replace(problem.camera[0], scale=0.01, temperature_unit="K")
    heatinv.prepare(replace(problem, camera=[camera])).save(path)
    return path


@pytest.mark.parametrize("source", [prepared_now, lambda _: STORED], ids=["now", "stored"])
def test_a_stream_takes_frames(source, tmp_path):
    prepared = heatinv.Prepared.load(source(tmp_path / "strip.prepared"))
    stream = prepared.stream()
    assert stream.columns == ("camera",)
    with pytest.raises(heatinv.InputError, match="a frame of 1 × 20"):
        stream.update(0.0, {"camera": 20.0})
    instants = [own for time, frame in zip(STRIP.times, counts(1), strict=True) for own in stream.update(time, [frame])]
    found = np.array([instant.value["q"] for instant in instants + stream.finish()])
    ((history, shape),) = STRIP.terms
    truth = history(STRIP.times)[:, None] * shape(prepared.points["q"]["x"], 0)
    assert np.linalg.norm(found - truth) < 0.06 * np.linalg.norm(truth)
