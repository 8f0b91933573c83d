"""TDMS, MAT, HDF5 and Parquet files, as their libraries write them."""

import sys

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from case.cases import write_case
from heatinv import InputError, load_case
from heatinv.io.datafile import read_log

TIMES = np.arange(4) / 2
VALUES = np.array([300, 301.5, 303, 304.5])
START = np.datetime64("2024-03-14T09:30:00", "us")
STAMPS = START + (TIMES * 1000).astype("timedelta64[ms]")


def tdms(path, *channels):
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])


def hdf5(path, datasets, attributes=None, **options):
    with h5py.File(path, "w", **options) as file:
        file.update(datasets)
        for name, own in (attributes or {}).items():
            file[name].attrs.update(own)


def mat_73(path):
    arrays = {"run/t": TIMES[None], "run/A": VALUES[None], "run/unit": np.array([[ord("K")]], np.uint16)}
    classes = {name: {"MATLAB_class": np.bytes_("char" if "unit" in name else "double")} for name in arrays}
    hdf5(path, arrays, classes, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def parquet(path, times):
    schema = pa.schema([pa.field("A", pa.float32(), metadata={"unit": "K"}), pa.field("Time", times.type)])
    pq.write_table(pa.table([VALUES, times], schema=schema), path)


KELVIN = {"unit_string": "K"}
WAVE = KELVIN | {"wf_increment": 0.5}
FILES = {
    "waveform.tdms": lambda path: tdms(path, ("Rig", "A", VALUES, WAVE)),
    "dated.tdms": lambda path: tdms(path, ("Rig", "A", VALUES, WAVE | {"wf_start_time": START})),
    "stamps.tdms": lambda path: tdms(path, ("Rig", "Time", STAMPS), ("Rig", "A", VALUES, WAVE | {"wf_increment": 1.0})),
    "seconds.tdms": lambda path: tdms(
        path,
        ("Rig", "Time", TIMES, WAVE | {"unit_string": "s", "wf_increment": 1.0}),
        ("Rig", "A", VALUES, KELVIN | {"wf_increment": 1.0}),
    ),
    "vectors.h5": lambda path: hdf5(
        path, {"A": VALUES, "time": TIMES * 1e3}, {"A": {"units": "K"}, "time": {"unit": "ms"}}
    ),
    "nested.h5": lambda path: hdf5(path, {"time": TIMES, "rig/A": VALUES, "rig/B": VALUES}, {"rig": {"units": "K"}}),
    "records.hdf5": lambda path: hdf5(
        path, {"log": np.rec.fromarrays([TIMES, VALUES], names="t,A")}, {"log": {"units": ["s", "K"]}}
    ),
    "matrix.h5": lambda path: hdf5(path, {"log": [TIMES, VALUES]}, {"log": {"columns": ["t", "A (K)"]}}),
    "packed.h5": lambda path: hdf5(
        path,
        {"A": np.int16([0, 15, 30, 45])},
        {"A": {"scale_factor": 0.1, "add_offset": 300, "units": "K"}, "/": {"sample_rate_hz": 2}},
    ),
    "vectors.mat": lambda path: savemat(path, {"A": VALUES[:, None], "t": TIMES, "unit": "K"}, do_compression=True),
    "struct.mat": lambda path: savemat(path, {"run": {"time": TIMES, "A": VALUES, "units": "K"}, "gain": 2}),
    "version73.mat": mat_73,
    "numbers.parquet": lambda path: parquet(path, pa.array(TIMES)),
    "zoned.parquet": lambda path: parquet(path, pa.array(STAMPS, pa.timestamp("us", "Asia/Tokyo"))),
    "durations.parquet": lambda path: parquet(path, pa.array(STAMPS - START)),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_readings(tmp_path, name):
    FILES[name](tmp_path / name)
    log = read_log(tmp_path / name)
    assert_array_equal(log.times, TIMES)
    assert_allclose(log.column("A").values, VALUES)
    assert (log.column("A").unit, log.warnings) == ("K", [])


@pytest.mark.parametrize("name", ["dated.tdms", "stamps.tdms", "zoned.parquet"])
def test_their_clocks_are_in_utc(tmp_path, name):
    FILES[name](tmp_path / name)
    assert read_log(tmp_path / name).clock.texts([0]) == ["2024-03-14T09:30:00+00:00"]


def test_groups_at_different_rates_and_starts_feed_one_case(tmp_path):
    later = {"wf_increment": 1.0, "wf_start_time": START + np.timedelta64(250, "ms")}
    channels = ("Fast", "TC", VALUES, WAVE | {"wf_start_time": START}), ("Slow", "Air", np.array([20.0, 21]), later)
    tdms(tmp_path / "log.tdms", *channels)
    case = load_case(write_case(tmp_path, '"log.csv"\ntime = "Time"', '"log.tdms"'))
    data = case.problem.data
    assert_array_equal(data.times, [0, 0.25, 0.5, 1, 1.25, 1.5])
    assert_allclose(data.columns["TC"][[0, 2, 3, 5]], VALUES - 273.15)
    assert_array_equal(data.columns["Air"], [np.nan, 20, np.nan, np.nan, 21, np.nan])
    assert not any("missing" in warning for warning in case._origin.files.warnings)


def test_a_name_in_two_tables_needs_its_table(tmp_path):
    path = tmp_path / "runs.h5"
    hdf5(path, {"one/t": TIMES, "one/A": VALUES, "two/t": TIMES, "two/A": VALUES + 1, "gains/g": [2.0, 1.0]})
    log = read_log(path)
    assert log.column("two/A").values[0] == read_log(path, sheet="two").column("A").values[0] == 301
    assert "left out the table 'gains'" in log.warnings[0]
    with pytest.raises(InputError, match="'one/A', 'two/A'"):
        log.column("A")


def test_a_matrix_takes_names_and_a_rate(tmp_path):
    savemat(tmp_path / "log.mat", {"data": np.column_stack([VALUES, VALUES + 1]), "fs": 2})
    with pytest.raises(InputError, match="Set `rate`"):
        read_log(tmp_path / "log.mat")
    log = read_log(tmp_path / "log.mat", rate=2, names=["A", "B"])
    assert_array_equal([log.times, log.column("B").values], [TIMES, VALUES + 1])


def test_a_tdms_scale_that_cannot_be_applied_is_refused(tmp_path):
    scaled = WAVE | {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Unheard"}
    tdms(tmp_path / "log.tdms", ("Rig", "A", VALUES, scaled))
    with pytest.raises(InputError, match="cannot be scaled"):
        read_log(tmp_path / "log.tdms")


def test_a_huge_dataset_is_refused_before_it_is_read(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.create_dataset("A", (10**11,), float, chunks=(1000,))
    with pytest.raises(InputError, match="limit of 100,000,000 values"):
        read_log(tmp_path / "log.h5")


@pytest.mark.parametrize("suffix", ["tdms", "mat", "h5", "parquet"])
def test_a_damaged_file_is_refused_plainly(save, suffix):
    with pytest.raises(InputError, match="is not a readable"):
        read_log(save(b"Time,A\n0,1\n" * 30, f"log.{suffix}"))


def test_a_missing_library_names_the_extra(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match="`formats` extra"):
        read_log(save(b"", "log.tdms"))
