"""Data from frames and from files, and results as frames."""

import dataclasses
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import heatinv as hi
from case.cases import STEADY, write_case
from heatinv import Data
from launch import ROOT

SECONDS = [0, 30, 60, 120]
CELSIUS = [0, 10, np.nan, 100]
FAHRENHEIT = [32, 50, np.nan, 212]
DURATIONS = pd.to_timedelta(SECONDS, "s")
# The clocks go forward by an hour between the second row and the third.
DATES = (pd.Timestamp("2024-03-31 00:59:15", tz="UTC") + DURATIONS).tz_convert("Europe/Berlin")


def readings_of(data, column="TC"):
    problem = hi.Problem(
        geometry={"layers": [{"name": "wall", "thickness": 0.01}]},
        region={"wall": {"conductivity": 15, "heat_capacity": 4e6}},
        initial={"temperature": 0},
        sensor=[{"column": column, "at": 0}],
        data=data,
    )
    return pickle.loads(pickle.dumps(problem)).readings


FRAMES = {
    "seconds": pd.DataFrame({"TC": CELSIUS}, index=np.array(SECONDS, float)),
    "minutes": pd.DataFrame({"TC (°F)": FAHRENHEIT}, index=pd.Index([0, 0.5, 1, 2], name="Time (min)")),
    "dates": pd.DataFrame({"TC": pd.array([0, 10, None, 100], "Int64")}, index=DATES),
    "durations": pd.Series(CELSIUS, DURATIONS.as_unit("ms"), name="TC"),
    "a column of times": pd.DataFrame({"TC": CELSIUS, "t_ms": 1000 * np.array(SECONDS)}),
    "a column of dates": pd.DataFrame({"When": DATES, "TC": CELSIUS}, index=[3, 4, 7, 9]),
    "dataset": xr.Dataset(
        {"TC": ("time", FAHRENHEIT, {"units": "degree_Fahrenheit"}), "depth": 0.002},
        {"time": ("time", [0, 0.5, 1, 2], {"units": "minutes"})},
    ),
    "sensors as a dimension": xr.DataArray(
        np.add([CELSIUS, CELSIUS], [[0], [273.15]]),
        {"sensor": ["other", "TC"], "when": np.datetime64("2024-01-01") + DURATIONS.values},
        attrs={"units": "K"},
    ),
}


@pytest.mark.parametrize("name", FRAMES)
def test_every_frame_gives_the_same_readings(name):
    readings = readings_of(Data(FRAMES[name]))
    assert_array_equal(readings.times, SECONDS)
    assert_allclose(readings.values[:, 0], CELSIUS, atol=1e-12)


def test_units_come_from_quantities_or_by_hand():
    q = pint.get_application_registry().Quantity
    for data in (
        Data(q([0, 0.5, 1, 2], "min"), {"TC": q(FAHRENHEIT, "degF")}),
        Data(pd.DataFrame({"t": SECONDS, "TC (K)": FAHRENHEIT}), units={"TC (K)": "degF"}),
        Data(pd.DataFrame({"t": SECONDS, "TC (K)": CELSIUS}), units={"TC (K)": ""}),
    ):
        assert_array_equal(data.times, SECONDS)
        assert_allclose(readings_of(data).values[:, 0], CELSIUS, atol=1e-12)


def test_the_headings_of_plain_arrays_state_no_unit():
    data = Data(SECONDS, {"TC (K)": CELSIUS})
    assert_array_equal(readings_of(data, "TC (K)").values[:, 0], CELSIUS)
    with pytest.raises(hi.InputError, match="no column 'TC'"):
        readings_of(data)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (pd.DataFrame({"TC": CELSIUS}), "only counts its rows"),
        (pd.DataFrame({"TC": CELSIUS}).rename_axis("Frame"), "'Frame' counts the rows"),
        (pd.DataFrame({"TC": CELSIUS}).rename_axis("x (mm)"), "no unit of time"),
        (pd.DataFrame({"TC": CELSIUS}, index=list("abcd")), "to_datetime"),
        (pd.DataFrame({"TC": CELSIUS}, index=DATES[::-1]), "should rise"),
        (pd.DataFrame({"TC": CELSIUS[:2]}, index=pd.to_datetime(["2024-01-01", None])), "finite"),
        (pd.DataFrame([[1, 2]], index=[0.5], columns=["TC", "TC"]), "two columns"),
        (pd.DataFrame({"TC": []}, index=DATES[:0]), "no rows"),
        (xr.Dataset({"TC": ("time", CELSIUS)}), "as its coordinate"),
        (SECONDS, "columns: is required"),
    ],
)
def test_a_frame_without_sure_times_is_refused(frame, words):
    with pytest.raises(hi.InputError, match=words):
        Data(frame)


def test_what_is_left_out_or_guessed_is_warned_of():
    with pytest.warns(UserWarning) as caught:
        data = Data(pd.DataFrame({"TC": ["20,5", "21"], "Sensor A": [1, 2]}, index=[0, 5]))
    assert ["taken for seconds" in str(caught[0].message), "'TC' was left out" in str(caught[1].message)] == [True] * 2
    assert (list(data.columns), data.units) == (["Sensor A"], {})


def test_a_file_gives_what_its_case_does():
    case = hi.load_case(ROOT / "examples/wall/case.toml").problem
    data = Data.read(ROOT / "examples/wall/log.csv")
    assert isinstance(case.data, Data)
    assert_array_equal(dataclasses.replace(case, data=data).readings.values, case.readings.values)


def test_a_file_brings_its_units_keys_and_doubts(tmp_path):
    path = tmp_path / "log.txt"
    path.write_text("Frame;TC;q;note\n;°F;kW/m2;\n1;32;1;1\n2;50;1;2\n3;OPEN;2;oops\n5;212;2,5;4\n", "utf-8")
    with pytest.warns(UserWarning) as caught:
        data = Data.read(path, rate="2 1/min")
    assert ["line 5" in str(warning.message) for warning in caught] == [True, True]
    assert_allclose(data.times, SECONDS, rtol=1e-15)
    assert (list(data.columns), data.units) == (["TC", "q"], {"TC": "degF", "q": "kW/m2"})
    assert_allclose(readings_of(data).values[:, 0], CELSIUS, atol=1e-12)
    with pytest.raises(hi.InputError, match="oops"):
        Data.read(path, ["note"], rate=1)
    with pytest.raises(hi.InputError, match="Did you mean 'rate'"):
        Data.read(path, rat=1)


@pytest.fixture(scope="module")
def stored():
    return hi.Result.load(Path(__file__).parents[1] / "cli/format1/result")


def test_a_result_as_frames(stored):
    q = stored.to_frame("q")
    assert_array_equal(q.index, stored["q"].axes["t"])
    assert_array_equal(q["upper"], stored["q"].upper)
    assert q.attrs["units"] == {"t": "s", "value": "W/m²", "lower": "W/m²", "upper": "W/m²"}
    assert stored.to_frame("k")["value"].tolist() == [stored["k"].value]
    again = Data(stored.to_frame())
    assert_array_equal(again.columns["TC2_model"], stored.sensors["TC2"].model)
    assert again.units["TC1"] == "degC"


def test_a_result_as_a_dataset(stored, tmp_path):
    stored.to_xarray().to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    dataset = xr.load_dataset(tmp_path / "result.nc", engine="h5netcdf")
    assert_array_equal(dataset["q_lower"], stored["q"].lower)
    assert dataset["k_upper"] == stored["k"].upper
    assert dataset["TC1"].sel(t=2) == stored.sensors["TC1"].measured[1]
    assert [dataset[name].attrs["units"] for name in ("q", "k", "TC1_model", "t")] == ["W/m²", "W/(m·K)", "°C", "s"]
    assert dataset.attrs["strategy"] == "tikhonov"


def test_a_dataset_shares_a_cameras_maps_and_keeps_unlike_axes_apart(stored):
    axes = {"t": np.arange(4.0), "y": np.arange(3.0), "x": np.arange(2.0)}
    value, lower, upper = np.random.default_rng(0).random((3, 4, 3, 2), np.float32)
    q = hi.Recovered(name="q", quantity="flux", unit="W/m²", axes=axes, value=value, lower=lower, upper=upper)
    about = {"name": "q", "on": "top", "unit": "°C", "use": "fit", "noise": 1, "misfit": 1, "left_out": {}}
    film = hi.Film(times=axes["t"][::2], axes={"x": axes["x"]}, measured=upper[::2, 0], model=lower[::2, 0], **about)
    unknowns = {"q": q, "y": stored["k"]}
    dataset = dataclasses.replace(stored, unknowns=unknowns, sensors={}, cameras={"q": film}).to_xarray()
    assert (dataset["q"].dims, dataset["q_model"].dims) == (("t", "y_q", "x"), ("t_q", "x"))
    assert dataset["y"] == stored["k"].value
    for name, array in {"q": value, "q_upper": upper, "q_measured": film.measured}.items():
        assert np.shares_memory(dataset[name].values, array)


def test_a_steady_simulation_converts_too_and_a_missing_library_is_named(tmp_path, monkeypatch):
    result = hi.simulate(write_case(tmp_path, text=STEADY))
    assert float(result.to_xarray()["s1"]) == result.to_frame().loc["s1", "value"] == pytest.approx(30)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(hi.InputError, match="pip install xarray"):
        result.to_xarray()
