"""Every format gives the same frames, and a damaged film is refused with its cause."""

import h5netcdf
import h5py
import numpy as np
import pandas
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file, savemat

import heatinv
from heatinv.camera.footage import Footage
from launch import in_process

FILM = np.random.default_rng(0).integers(2000, 3000, (12, 5, 8)).astype(np.uint16)
CASE = """
geometry.box = [0.008, 0.005, 0.002]
region.body = { conductivity = 15, heat_capacity = 4e6 }
boundary.top.flux = { unknown = "q", of = ["x", "y", "t"] }
initial.temperature = 20
[[camera]]
on = "top"
"""
PLACED = "x = [0.0005, 0.0075]\ny = [0.0005, 0.0045]\n"


def case(folder, file, keys="rate = 10", placed=PLACED):
    (folder / "case.toml").write_text(f'{CASE}{placed}file = "{file}"\n{keys}\n')
    return folder / "case.toml"


def frames_of(path):
    footage = Footage(heatinv.load_case(path).problem, 0)
    return np.concatenate([footage.read(slice(0, 5)), footage.read(slice(5, None))])


def as_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/film", data=FILM, chunks=(2, 5, 8), compression="gzip")
        file["run/clock"] = np.arange(12) * 100.0
        file["run/clock"].attrs["units"] = "ms"


def as_netcdf4(path):
    """Packed, and with time last."""
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"y": 5, "x": 8, "time": 12}
        stored = file.create_variable("T", ("y", "x", "time"), data=((FILM - 1000) * 2).transpose(1, 2, 0))
        stored.attrs.update(scale_factor=0.5, add_offset=1000.0)


def as_netcdf3(path):
    with netcdf_file(path, "w") as file:
        for name, count in zip("tyx", FILM.shape, strict=True):
            file.createDimension(name, count)
        file.createVariable("T", "f", tuple("tyx"))[:] = FILM


def as_matlab73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["T"] = FILM.transpose(1, 2, 0).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def as_folder(write, suffix):
    def save(path):
        path.mkdir()
        for number, frame in enumerate(FILM, 1):
            write(path / f"shot_{number}{suffix}", frame)

    return save


def as_german_text(path, frame):
    rows = [";".join(f"{value},0" for value in row) + ";" for row in frame]
    path.write_text("\n".join(["Datei: Versuch 3", "", *rows]))


FORMATS = {
    "film.npy": lambda path: np.save(path, FILM),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(FILM.astype(">f8"))),
    "film.tif": lambda path: tifffile.imwrite(path, FILM, compression="lzw"),
    "imagej.tiff": lambda path: tifffile.imwrite(path, FILM, imagej=True),
    "film.h5": as_hdf5,
    "film.nc": as_netcdf4,
    "classic.nc": as_netcdf3,
    "last.mat": lambda path: savemat(path, {"T": FILM.transpose(1, 2, 0), "rate": 10}),
    "first.mat": lambda path: savemat(path, {"T": FILM}),
    "large.mat": as_matlab73,
    "commas": as_folder(lambda path, frame: np.savetxt(path, frame, delimiter=","), ".csv"),
    "pandas": as_folder(lambda path, frame: pandas.DataFrame(frame).to_csv(path), ".csv"),
    "german": as_folder(as_german_text, ".txt"),
    "tiffs": as_folder(tifffile.imwrite, ".tif"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_temperatures(name, tmp_path):
    FORMATS[name](tmp_path / name)
    found = frames_of(case(tmp_path, name, "rate = 10\nscale = 0.01\noffset = -5"))
    np.testing.assert_allclose(found, FILM * 0.01 - 5, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in FORMATS if "." in name])
@pytest.mark.parametrize("kept", [0.1, 0.6, 0.93])
def test_a_file_that_is_cut_off_is_refused(name, kept, tmp_path):
    FORMATS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(heatinv.InputError, match="damaged or cut off"):
        frames_of(case(tmp_path, name))


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.text("0123456789,;.\t -e\nT", max_size=40))
def test_any_text_is_a_matrix_or_an_input_error(tmp_path, text):
    (tmp_path / "any.csv").write_text(text)
    try:
        film = heatinv.read_frames(tmp_path / "any.csv")
    except heatinv.InputError as error:
        assert "any.csv" in str(error)
    else:
        assert film[:].shape == film.shape


def test_times_and_their_unit_may_come_from_the_same_file(tmp_path):
    as_hdf5(tmp_path / "film.h5")
    problem = heatinv.load_case(case(tmp_path, "film.h5", 'dataset = "run/film"\ntimes = "run/clock"')).problem
    np.testing.assert_allclose(problem.camera[0].times, np.arange(12) / 10)


def test_a_unit_in_the_file_is_used(tmp_path):
    with h5py.File(tmp_path / "film.h5", "w") as file:
        file["T"] = FILM / 100 + 270
        file["T"].attrs["units"] = "K"
    np.testing.assert_allclose(frames_of(case(tmp_path, "film.h5")), FILM / 100 - 3.15, atol=1e-4)


def unlike_pages(path):
    with tifffile.TiffWriter(path) as file:
        for frame in (*FILM, FILM[0, :4]):
            file.write(frame)


def unlike_files(path):
    FORMATS["commas"](path)
    np.savetxt(path / "shot_7.csv", FILM[0, :4], delimiter=",")


def enormous(path):
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 1000, 1000)}
        np.lib.format.write_array_header_1_0(file, header)


def in_kelvin(path):
    np.save(path, 293.15 + FILM / 1e4)


SAVE = FORMATS["film.npy"]
FAULTS = {
    "unlike pages": ("a.tif", unlike_pages, "rate = 10", PLACED, "frame 13 has 4 × 8"),
    "unlike files": ("a", unlike_files, "rate = 10", PLACED, "shot_7.csv has 4 × 8"),
    "colours": ("a.tif", lambda path: tifffile.imwrite(path, np.zeros((5, 8, 3), "u1")), "rate = 1", PLACED, "colours"),
    "too large": ("a.npy", enormous, "rate = 10", PLACED, "exceeds the limit of 1,000,000,000"),
    "too few times": ("a.npy", SAVE, "times = [0, 1, 2]", PLACED, "3 times, but the film has 12 frames"),
    "no times": ("a.npy", SAVE, "", PLACED, "give `rate`"),
    "millimetres": ("a.npy", SAVE, "rate = 10", "x = [0.5, 7.5]\ny = [0.5, 4.5]\n", "pixels off the face 'top'"),
    "off in blocks": ("a.npy", SAVE, "rate = 10\nblock = 2", PLACED.replace("0.0075", "0.009"), "off the face"),
    "kelvin": ("a.npy", in_kelvin, "rate = 10", PLACED, "temperature_unit"),
    "no file": ("a.npy", lambda path: None, "rate = 10", PLACED, "cannot read a.npy"),
    "roi": ("a.npy", SAVE, "rate = 10\nroi.rows = [0, 5]", PLACED, "0 to 4"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_ends_with_status_2_and_its_cause(fault, tmp_path):
    name, write, keys, placed, cause = FAULTS[fault]
    write(tmp_path / name)
    run = in_process("run", str(case(tmp_path, name, keys, placed)))
    assert run.returncode == 2
    assert cause in " ".join(run.stderr.split())


def test_a_column_of_times_does_not_pass_for_a_pixel(tmp_path):
    np.savetxt(tmp_path / "line.csv", np.column_stack([np.arange(12) / 10, FILM[:, 0]]), delimiter=",")
    with pytest.raises(heatinv.InputError, match="like a clock"):
        heatinv.load_case(case(tmp_path, "line.csv"))


def test_a_missing_file_in_a_folder_draws_a_warning(tmp_path):
    FORMATS["tiffs"](tmp_path / "a")
    (tmp_path / "a" / "shot_9.tif").unlink()
    assert "from shot_8.tif to shot_10.tif" in heatinv.read_frames(tmp_path / "a").warnings[0]


def test_dead_saturated_missing_and_masked_readings_are_counted(tmp_path):
    film = 20 + np.random.default_rng(1).normal(0, 0.1, FILM.shape)
    film[:, 1, 1] = 0
    film[4:9, 2, 4:6] = 150
    film[3, 4, 7] = np.nan
    np.save(tmp_path / "a.npy", film)
    np.savetxt(tmp_path / "mask.csv", np.arange(40).reshape(5, 8) > 2, fmt="%d", delimiter=",")
    footage = Footage(heatinv.load_case(case(tmp_path, "a.npy", 'rate = 10\nmask = "mask.csv"')).problem, 0)
    assert np.isnan(footage.read(slice(None))).sum() == 12 + 10 + 1 + 36
    assert footage.left_out == {"dead": 12, "saturated": 10, "missing": 1, "masked": 36}


def test_a_cold_part_of_a_film_without_noise_is_not_dead(tmp_path):
    rise = np.arange(12)[:, None, None] / 11 * np.array([0, 0, 0, 1, 2, 5, 9, 20]) * np.ones((5, 1))
    np.save(tmp_path / "a.npy", np.round(20 + rise))
    assert np.isfinite(frames_of(case(tmp_path, "a.npy"))).all()


def test_a_spreadsheets_empty_rows_are_no_frames_and_its_thousands_no_pixels(tmp_path):
    (tmp_path / "a.csv").write_text("20.5,−3\n21.5,4\n,\n,\n", "utf-8")
    assert heatinv.read_frames(tmp_path / "a.csv")[:].tolist() == [[20.5, -3], [21.5, 4]]
    (tmp_path / "a.csv").write_text('20.5,30\n21.5,"1,022.5"\n')
    with pytest.raises(heatinv.InputError, match=r"line 2: '1,022\.5' is not a number"):
        heatinv.read_frames(tmp_path / "a.csv")
