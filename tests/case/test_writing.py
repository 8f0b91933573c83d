"""A case written out, on its own and in a result's folder."""

import dataclasses
import json
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path

import h5py
import jsonschema
import numpy as np
import pint
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy.io import savemat

import heatinv as hi
from case.cases import STEADY, WALL, contents, write_case
from case.test_units import EVERY_KEY, wall
from heatinv.io.case import holding
from heatinv.io.case.toml import Section, as_toml
from heatinv.io.hashing import hashes
from heatinv.problem.experiments import Experiments
from heatinv.workflows.schema import case_schema
from launch import ROOT, in_process


def whole(item):
    """Everything that a problem was given, in a form that can be compared."""
    if isinstance(item, Experiments):
        return item.title, whole(item.parts)
    if isinstance(item, hi.Camera):
        keys = vars(item) | {"frames": np.asarray(item.frames[:]), "file": None, "dataset": None}
        return whole(keys)
    if dataclasses.is_dataclass(item):
        return type(item).__name__, [whole(getattr(item, field.name)) for field in dataclasses.fields(item)]
    if isinstance(item, Mapping):
        return {name: whole(entry) for name, entry in item.items()}
    if isinstance(item, tuple):
        return [whole(entry) for entry in item]
    return item.resolve() if isinstance(item, Path) else item


def read_back(case, path):
    case.save(path)
    again = hi.load_case(path)
    assert_equal(whole(again.problem), whole(case.problem))
    return again


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*/case.toml")), ids=lambda path: path.parent.name)
def test_every_example_is_read_back_to_the_last_bit(path, tmp_path):
    case = hi.load_case(path)
    again = read_back(case, tmp_path / "new" / "case.toml")
    assert (again.backend, again.strategy, again.options) == (case.backend, case.strategy, case.options)


def test_every_form_of_value_and_several_experiments(tmp_path):
    first = hi.load_case(write_case(tmp_path, text=EVERY_KEY)).problem
    shared = hi.Unknown("q", of="t", nominal=hi.Table([[0, 1], [1, 2]], of="t"), bounds=(0, np.inf))
    second = wall(
        temperature_unit="K",
        title='a "b"\n\\ \x7f 温度',
        test={"number": 7},
        region={"wall": hi.Region(conductivity=lambda T: 9 if T < 300 else 0.03 * T, heat_capacity=np.float32(4))},
        boundary={"left": {"flux": shared}, "right": {"flux": shared}},
    )
    problem = Experiments({"hot": first, "data": second}, "Both")
    options = {"tikhonov": {"weight": {"q": np.float64(2)}, "penalty": (1, 0, 1)}}
    again = read_back(hi.Case(problem, "galerkin", options=options), tmp_path / "both.toml")
    assert (again.backend, again.options) == ("galerkin", {"tikhonov": {"weight": {"q": 2}, "penalty": [1, 0, 1]}})
    validator = jsonschema.Draft7Validator(case_schema())
    for name in ("both.toml", "both.hot.toml", "both.data.toml"):
        validator.validate(tomllib.loads((tmp_path / name).read_text("utf-8")))


def test_odd_keys_and_empty_sections_are_valid_toml():
    tables = {"a b": Section({"": Section(), "c.d": Section(e=[{"f": -np.inf}] * 30)}), "g": True}
    assert tomllib.loads(as_toml(tables)) == tables


def test_readings_are_not_taken_for_codes_clocks_or_units(tmp_path):
    odd = ["T (°F)", "t", "ms", '=a,"b"', " Unit "]
    columns = dict.fromkeys(odd, (20, -127, 1 / 3, 9999, np.nan, 1e-300))
    sensors = [hi.Sensor(name=f"s{number}", column=name, at=0) for number, name in enumerate(odd)]
    problem = wall(time=None, data=hi.Data(1.7e9 + np.arange(6) / 7, columns), sensor=sensors)
    assert read_back(hi.Case(problem), tmp_path / "case.toml")._origin.files.warnings == []


@pytest.mark.parametrize(
    ("text", "words"),
    [("t;TC\n0;1\n", "not plain CSV"), ("t,TC\n", "a name of its own"), ("t,TC\n1,1\n0,1\n", "times that rise")],
)
def test_a_verbatim_log_that_was_changed_is_refused(text, words, tmp_path):
    path = write_case(tmp_path, 'time = "Time"', "verbatim = true")
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(hi.InputError, match=f"{words}.*verbatim"):
        hi.load_case(path)


def test_what_no_file_can_hold_is_refused_before_any_is_written(tmp_path):
    problem = wall(boundary={"left": {"flux": lambda t: round(t)}})
    with pytest.raises(hi.InputError, match=r"boundary.left.flux: is the Python function <lambda>"):
        hi.Case(problem).save(tmp_path / "case.toml")
    with pytest.raises(hi.InputError, match=r"solver.mine.prior: is a Python object"):
        hi.Case(wall(), options={"mine": {"prior": object()}}).save(tmp_path / "case.toml")
    assert contents(tmp_path) == {}


def test_only_what_heatinv_wrote_is_replaced(tmp_path):
    case = hi.load_case(write_case(tmp_path))
    (tmp_path / "other.data.csv").write_text("mine")
    before = contents(tmp_path)
    for name in ("case.toml", "other.toml"):
        with pytest.raises(hi.InputError, match="not written by heatinv"):
            case.save(tmp_path / name)
    assert contents(tmp_path) == before
    case.save(tmp_path / "new.toml")
    read_back(hi.Case(dataclasses.replace(case.problem, title="Second")), tmp_path / "new.toml")


def test_a_script_in_the_options_is_still_found(tmp_path):
    (tmp_path / "solve.py").touch()
    text = STEADY + '[solver.external]\ncommand = ["python", "solve.py", "1.5"]\n'
    again = read_back(hi.load_case(write_case(tmp_path, text=text)), tmp_path / "elsewhere" / "case.toml")
    assert again.options["external"]["command"] == ["python", str(tmp_path / "solve.py"), "1.5"]


def held(folder):
    return json.loads((folder / "result.json").read_text("utf-8")).get("case")


def test_a_result_runs_again_from_its_folder_alone(tmp_path):
    (tmp_path / "in").mkdir()
    text = WALL.replace("= 15", "= { value = 15, deviation = 1 }") + "[solver.influence]\nweight = 1e-3\n"
    result = hi.run(hi.load_case(write_case(tmp_path / "in", text=text)))
    result.save(tmp_path / "first")
    shutil.rmtree(tmp_path / "in")
    hi.Result.load(tmp_path / "first").save(tmp_path / "moved")
    shutil.rmtree(tmp_path / "first")
    assert held(tmp_path / "moved") == ["case.toml", "case.data.csv"]
    assert in_process("run", tmp_path / "moved" / "case.toml", "-o", tmp_path / "moved").returncode == 0
    again = hi.Result.load(tmp_path / "moved")
    assert_array_equal([again["q"].value, again["q"].upper], [result["q"].value, result["q"].upper])
    assert hi.load_case(tmp_path / "moved" / "case.toml").strategy == "influence"


def test_a_users_own_case_in_the_folder_stays(tmp_path):
    path = write_case(tmp_path, text=STEADY)
    for _ in range(2):
        hi.simulate(hi.load_case(path)).save(tmp_path)
        assert (held(tmp_path), path.read_text()) == (["case-as-run.toml"], STEADY)
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy" / "case-as-run.toml").write_text("mine")
    with pytest.warns(UserWarning, match="The case could not be written"):
        hi.Result.load(tmp_path).save(tmp_path / "copy")
    assert (held(tmp_path / "copy"), (tmp_path / "copy" / "case-as-run.toml").read_text()) == (None, "mine")


def test_a_result_outlives_a_case_that_cannot_be_held(tmp_path):
    problem = wall(boundary={"left": {"flux": lambda t: round(t / 100)}}, sensor=[{"at": 0}])
    with pytest.warns(UserWarning, match=r"The case could not be written .*boundary.left.flux"):
        hi.simulate(hi.Case(problem)).save(tmp_path)
    assert set(contents(tmp_path)) == {"sensors.csv", "result.json", "result.npz"}


@pytest.mark.parametrize("trouble", [None, "large", "includes", "changed"])
def test_a_mesh_is_copied_if_it_is_small_and_whole(trouble, tmp_path, monkeypatch):
    mesh, included, staging = tmp_path / "part.inp", tmp_path / "nodes.inp", tmp_path / "staging"
    mesh.write_text("mesh")
    included.write_text("nodes")
    staging.mkdir()
    inputs = hashes([mesh, included] if trouble == "includes" else [mesh])
    case = hi.Case(wall(geometry={"mesh": mesh}))
    if trouble == "large":
        monkeypatch.setattr(holding, "_LARGEST_COPY", 3)
    if trouble == "changed":
        mesh.write_text("another")
        with pytest.raises(OSError, match=r"part.inp has changed"):
            holding.hold_case(case, inputs, staging, tmp_path)
        assert contents(staging) == {}
        return
    holding.hold_case(case, inputs, staging, tmp_path)
    named = hi.load_case(staging / "case.toml").problem.geometry.mesh
    assert (named.read_text(), named.suffix, named.parent) == ("mesh", ".inp", tmp_path if trouble else staging)


def filmed(frames, **keys):
    placed = {"x": ["0.5 mm", "3.5 mm"], "y": ["0.5 mm", "2.5 mm"], "rate": "25 Hz"}
    return wall(
        geometry={"box": ["4 mm", "3 mm", "10 mm"]},
        region={"body": {"conductivity": 100, "heat_capacity": 2e6}},
        time=None,
        camera=[hi.Camera(frames=frames, on="top", **keys or placed)],
    )


FILM = np.random.default_rng(0).normal(20, 1, (5, 3, 4)).astype(np.float32)


def test_a_cameras_arrays_are_written_beside_the_case(tmp_path):
    positions = np.stack([*np.meshgrid([1.0, 2, 3, 4], [1.0, 2, 3]), np.full((3, 4), 10)], axis=-1)
    quantity = pint.get_application_registry().Quantity
    keys = {"times": ["0 ms", "40 ms", 0.1, "0.2 s", "0.3 s"], "positions": quantity(positions, "mm")}
    problem = filmed(np.asfortranarray(FILM), mask=FILM[0] > 19, roi={"rows": [0, 1]}, noise="90 mK", **keys)
    (camera,) = read_back(hi.Case(problem), tmp_path / "case.toml").problem.camera
    assert (camera.times.tolist(), camera.noise) == ([0, 0.04, 0.1, 0.2, 0.3], 0.09)
    assert camera.positions[2, 3] == pytest.approx([0.004, 0.003, 0.01])
    with pytest.raises(hi.InputError, match=r"frames: .*temperature_unit"):
        filmed(quantity(FILM, "degF"))


@pytest.mark.parametrize("suffix", ["h5", "mat"])
def test_a_film_on_disk_stays_there_unless_a_case_file_would_read_it_otherwise(suffix, tmp_path):
    with h5py.File(tmp_path / "film.h5", "w") as file:
        file.create_dataset("film", data=FILM).attrs["units"] = "K"
        file["other"] = FILM
    savemat(tmp_path / "film.mat", {"film": FILM})
    problem = filmed(hi.read_frames(tmp_path / f"film.{suffix}", "film"))
    (camera,) = read_back(hi.Case(problem), tmp_path / "case.toml").problem.camera
    assert camera.file.name == {"h5": "film.h5", "mat": "case.camera.frames.npy"}[suffix]


def test_pixels_with_units_settle_the_axes_of_a_matlab_film(tmp_path):
    savemat(tmp_path / "film.mat", {"film": FILM})
    hi.Case(filmed(FILM)).save(tmp_path / "case.toml")
    text = (tmp_path / "case.toml").read_text("utf-8").replace("case.camera.frames.npy", "film.mat")
    (tmp_path / "case.toml").write_text(text.replace("0.0035]", '"3.5 mm"]'), "utf-8")
    assert hi.load_case(tmp_path / "case.toml").problem.camera[0].frames.shape == FILM.shape


@pytest.mark.parametrize("largest", [10**6, 10])
def test_a_cameras_result_runs_again_with_a_copy_of_a_small_film(largest, tmp_path, monkeypatch):
    monkeypatch.setattr(holding, "_LARGEST_COPY", largest)
    monkeypatch.setattr("heatinv.report.render", lambda *_: "")
    result = hi.run(ROOT / "examples/tile/case.toml")
    result.save(tmp_path)
    assert held(tmp_path) == ["case.toml", "case.camera.frames.npy"][: 2 if largest > 10 else 1]
    dataset = hi.run(tmp_path / "case.toml").to_xarray()
    assert_array_equal(dataset["q_upper"], result["q"].upper)
    assert_array_equal(dataset["camera_model"], result.cameras["camera"].model)
