"""The files of a run with a camera."""

import json

import numpy as np
import pytest
import xarray

import heatinv
from heatinv.io.output import netcdf
from launch import ROOT, python
from validation.films import Scene, spot, swell

SCENE = Scene(terms=[(swell(1e6, 0.1, 0.7), spot(0.004, 0.003, 0.003))], rows=6, columns=8, frames=20)
CASE = """
geometry.box = [0.008, 0.006, 0.01]
region.body = { conductivity = 100, heat_capacity = 1.8e6 }
boundary.top.flux = { unknown = "q", of = ["x", "y", "t"] }
initial.temperature = 20
camera = [{ file = "film.npy", rate = 25, on = "top", x = [0.0005, 0.0075], y = [0.0005, 0.0055] }]
"""
STORED = ROOT / "tests" / "camera" / "format2"


@pytest.fixture(scope="module")
def result():
    return heatinv.run(SCENE.problem(SCENE.film(0.1), heatinv.Unknown("q", of=["x", "y", "t"])))


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    result.save(folder)
    return folder


def test_xarray_opens_the_map_and_the_film(result, folder):
    with xarray.open_dataset(folder / "q.nc") as q, xarray.open_dataset(folder / "camera.nc") as film:
        np.testing.assert_array_equal(q["upper"].transpose("x", "y", "t"), result["q"].upper)
        assert (q["value"].attrs["units"], q["x"].attrs["units"]) == ("W/m2", "m")
        assert q["value"].encoding["chunksizes"]
        np.testing.assert_array_equal(film["measured"], SCENE.film(0.1))


def test_vtk_opens_the_map_with_its_times(result, folder):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIONetCDF import vtkNetCDFCFReader

    reader = vtkNetCDFCFReader()
    reader.SetFileName(str(folder / "q.nc"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    np.testing.assert_allclose(times, SCENE.times)
    reader.UpdateTimeStep(times[10])
    image = reader.GetOutputDataObject(0)
    np.testing.assert_allclose(image.GetBounds()[:4], [0.0005, 0.0075, 0.0005, 0.0055])
    np.testing.assert_array_equal(
        vtk_to_numpy(image.GetPointData().GetArray("value")), result["q"].value[..., 10].T.ravel()
    )


def test_the_folder_has_a_report(folder):
    assert json.loads((folder / "result.json").read_text())["warnings"] == []
    assert "camera" in (folder / "report.html").read_text()


def test_a_large_map_is_only_in_its_netcdf_file_and_loads_whole(result, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_MOST_ROWS", 100)
    result.save(tmp_path)
    loaded = heatinv.Result.load(tmp_path)
    assert not (tmp_path / "q.csv").exists()
    assert "unknown0.value" not in np.load(tmp_path / "result.npz")
    np.testing.assert_array_equal(loaded["q"].lower, result["q"].lower)
    np.testing.assert_array_equal(loaded.cameras["camera"].model, result.cameras["camera"].model)
    (tmp_path / "q.nc").write_bytes(b"spoilt")
    with pytest.raises(heatinv.InputError, match=r"q\.nc has changed"):
        heatinv.Result.load(tmp_path)


def test_a_stored_folder_of_format_2_opens():
    stored = heatinv.Result.load(STORED)
    truth = SCENE.flux().T
    assert np.linalg.norm(stored["q"].value - truth) < 0.04 * np.linalg.norm(truth)
    np.testing.assert_allclose(stored.cameras["camera"].measured, SCENE.film(), atol=0.5)


def test_two_ranks_give_the_same_map(result, tmp_path):
    np.save(tmp_path / "film.npy", SCENE.film(0.1))
    (tmp_path / "tile.toml").write_text(CASE)
    run = python("-m", "heatinv", "run", str(tmp_path / "tile.toml"), "-o", str(tmp_path), ranks=2)
    assert run.returncode == 0, run.stderr
    shared = heatinv.Result.load(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["ranks"] == 2
    for key in ("value", "upper"):
        np.testing.assert_allclose(getattr(shared["q"], key), getattr(result["q"], key), atol=1)


def test_the_example_recovers_its_flux():
    from examples.make_film import SCENE, counts

    np.testing.assert_allclose(np.load(ROOT / "examples" / "tile" / "frames.npy"), counts(), atol=1)
    result = heatinv.run(ROOT / "examples" / "tile" / "case.toml")
    truth = SCENE.flux().T
    assert np.linalg.norm(result["q"].value - truth) < 0.02 * np.linalg.norm(truth)
    assert result.derived["q.highest"].lower < truth.max() < result.derived["q.highest"].upper
    assert result.cameras["camera"].left_out == {"dead": 2 * SCENE.frames}


def test_the_folder_holds_a_case_that_gives_the_same_map(result, folder):
    np.testing.assert_allclose(heatinv.run(folder / "case.toml")["q"].value, result["q"].value, atol=1)


def test_check_reads_the_film_and_design_is_refused():
    case = ROOT / "examples" / "tile" / "case.toml"
    checked = heatinv.check(case)
    assert (checked.backend, checked.readings) == ("flat", 60 * (32 * 24 - 2))
    assert "120 dead" in checked.warnings[0]
    assert checked.plot().axes
    with pytest.raises(heatinv.InputError, match="camera cannot be planned"):
        heatinv.design(case)
