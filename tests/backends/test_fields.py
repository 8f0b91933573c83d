"""The files for ParaView hold the right values."""

from dataclasses import replace

import numpy as np
import pytest

from backends.fields import assert_jumping_fields, jumping, snapshots
from backends.support import at_times, layers, model_of, plate, thermometers
from heatinv import Boundary, Initial, Problem, Region, Sensor, Unknown, run, simulate

PLAIN = dict.fromkeys("ab", Region(conductivity=1, heat_capacity=1))


@pytest.mark.parametrize("conductivity", [1, "1 + 0*T"], ids=["modes", "steps"])
def test_each_side_of_a_contact_has_its_own_file(conductivity, tmp_path):
    model_of(jumping(plate(), conductivity)).write_fields(np.zeros(0), tmp_path)
    assert_jumping_fields(tmp_path)


@pytest.mark.parametrize("conductivity", [1, "1 + 0*T"], ids=["modes", "steps"])
def test_snapshots_between_the_readings_follow_a_decay(conductivity, tmp_path):
    problem = Problem(
        geometry=plate(6, 2),
        region=dict.fromkeys("ab", Region(conductivity=conductivity, heat_capacity=10)),
        initial=Initial("20 + cos(pi*x)", time=2),
        data=at_times([2.13, 3]),
        sensor=thermometers((0.2, 0.3)),
    )
    simulate(problem, options={"fenicsx": {"fields": 4, "check_mesh": False}}).save(tmp_path)
    found = snapshots(tmp_path / "temperature_field.xdmf")
    np.testing.assert_allclose([time for time, _, _ in found], np.linspace(2, 3, 4))
    for time, points, values in found:
        truth = 20 + np.cos(np.pi * points[:, 0]) * np.exp(-(np.pi**2) * (time - 2) / 10)
        np.testing.assert_allclose(values, truth, atol=2e-3)


def test_the_nodes_follow_a_moving_face(tmp_path):
    problem = Problem(
        geometry=layers(second="0.5 - 0.3*t"),
        region=PLAIN,
        boundary={"right": Boundary(temperature="x*x + 2*t")},
        initial=Initial("x*x", time=0),
        data=at_times([0.5, 1]),
        sensor=thermometers(0),
    )
    model_of(problem, "fenicsx", steps=10).write_fields(np.zeros(0), tmp_path)
    found = snapshots(tmp_path / "temperature_field.xdmf")
    assert len(found) == 11
    for time, points, values in found:
        assert points[:, 0].max() == pytest.approx(1 - 0.3 * time)
        np.testing.assert_allclose(values, points[:, 0] ** 2 + 2 * time, atol=1e-3)


def test_a_recovered_flux_is_written_on_its_face(tmp_path):
    # T = x y, under the flux y on the right.
    problem = Problem(
        geometry=plate(),
        region=PLAIN,
        boundary=dict.fromkeys(("left", "top", "bottom"), Boundary(temperature="x*y")),
        sensor=[Sensor(at=(0.9, y), value=0.9 * y, noise=1e-6) for y in (0.2, 0.4, 0.6, 0.8)],
    )
    flux = Boundary(flux=Unknown("q", of="y", basis="polynomial", size=(2,)))
    run(replace(problem, boundary={**problem.boundary, "right": flux})).save(tmp_path)
    ((_, points, values),) = snapshots(tmp_path / "q.xdmf")
    np.testing.assert_allclose(np.column_stack([points[:, 0] - 1, values - points[:, 1]]), 0, atol=1e-6)
    ((_, points, values),) = snapshots(tmp_path / "temperature_field.xdmf")
    np.testing.assert_allclose(values, points.prod(axis=1), atol=1e-6)
