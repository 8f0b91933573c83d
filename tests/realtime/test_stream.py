"""Prepared problems and their streams, from Python."""

import gc
import json
import tracemalloc
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import heatinv
from heatinv import Boundary, Column, Data, Initial, InputError, Prepared, Region, Table, Unknown, prepare
from realtime import slab
from realtime.slab import TIMES, bands, error, history, problem, pulses, streamed

Q = Boundary(flux=Unknown("q", of="t"))
UNEVEN = 0.3 + np.cumsum(np.random.default_rng(2).uniform(0.1, 0.39, 230))


def assert_agrees_with_run(case, **options):
    options = {"sequential": options}
    instants = streamed(prepare(case, options=options), case)
    q = heatinv.run(case, strategy="sequential", options=options)["q"]
    assert [instant.time for instant in instants] == case.data.times.tolist()
    assert (np.abs(bands(instants)[:, :, 0] - [q.value, q.lower, q.upper]) < 0.01 * (q.upper - q.lower)).all()
    return q


@pytest.mark.parametrize("method", ["kalman", "beck"])
@pytest.mark.parametrize("times", [TIMES, UNEVEN], ids=["even", "uneven"])
def test_agrees_with_run(method, times):
    assert_agrees_with_run(problem(times), method=method)


def convection(t, temperature):
    return 900 * (20 + t / 2 - temperature)


def wave(t, temperature):
    return 3e4 * np.sin(9 * t) * np.exp(-t / 4)


def spike(t, temperature):
    return 5e4 * np.exp(-(((t - 20.1) / 0.3) ** 2))


@pytest.mark.parametrize(
    ("right", "boundary"),
    [
        (convection, Boundary(htc=900, ambient=Column("air"))),
        (wave, Boundary(flux="3e4*sin(9*t)*exp(-t/4)")),
        (spike, Boundary(flux=Table([[t, spike(t, 0)] for t in np.linspace(18, 22, 201)], of="t"))),
    ],
)
def test_known_loads_are_followed_between_the_rows(right, boundary):
    case = problem(truth=history(right=right), columns={"air": 20 + TIMES / 2}, boundary={"left": Q, "right": boundary})
    assert error(assert_agrees_with_run(case).value, pulses(TIMES)) < 0.015


def test_gains_windows_and_relative_noise():
    case = problem()
    sensors = [
        replace(case.sensor[0], gain=2, offset=1, relative_noise=1e-3),
        replace(case.sensor[1], noise=0.02, end=30),
    ]
    columns = {"near": 2 * case.data.columns["near"] + 1, "far": case.data.columns["far"] + 50 * (TIMES > 30)}
    assert (
        error(assert_agrees_with_run(replace(case, sensor=sensors, data=Data(TIMES, columns))).value, pulses(TIMES))
        < 0.02
    )


def test_each_estimate_comes_as_soon_as_its_look_ahead_is_in():
    case = problem()
    stream = prepare(case, options={"sequential": {"lookahead": 1}}).stream()
    for time, *row in zip(TIMES, *case.data.columns.values(), strict=True):
        assert [instant.time for instant in stream.update(time, row)] == [time - 1] * int(time >= 1)
    assert [instant.time for instant in stream.finish()] == TIMES[-4:].tolist()


@pytest.mark.parametrize("method", ["kalman", "beck"])
def test_later_readings_change_no_bit_of_an_estimate(method):
    case = problem(UNEVEN)
    prepared = prepare(case, options={"sequential": {"lookahead": 1.5, "method": method}})
    later = {name: column + 5 * (UNEVEN > 30) for name, column in case.data.columns.items()}
    one, other = (bands(streamed(prepared, own)) for own in (case, replace(case, data=Data(UNEVEN, later))))
    same = (one == other).all(axis=(0, 2))
    assert (same == (UNEVEN[UNEVEN > 30][0] > UNEVEN + 1.5)).all()


def test_settled_gains_give_the_same_answer_and_memory_stays_flat():
    times = 0.25 * np.arange(4000) + np.random.default_rng(0).uniform(-1e-3, 1e-3, 4000)
    noise = np.random.default_rng(1).normal(0, 0.02, (4000, 2))
    # Long after a flux of 1 kW/m² began, the profile is a parabola that rises steadily.
    places = 1 - np.array(list(slab.PLACES.values())) / slab.THICKNESS
    readings = 20 + 1e3 * times[:, None] / 4e4 + 0.5 * (places**2 / 2 - 1 / 6) + noise
    stream, found = prepare(problem(initial=Initial(20))).stream(), np.zeros((4000, 3))
    held = []
    for row, time in enumerate(times):
        if row == 3500:
            tracemalloc.start()
        if row in (3700, 3999):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
        for instant in stream.update(time, readings[row]):
            found[round(instant.time / 0.25)] = [part["q"][0] for part in instant[1:]]
    tracemalloc.stop()
    assert stream._estimator._gains.settled
    assert held[1] - held[0] < 30_000  # an estimate that is kept takes over 500 bytes a row
    value, lower, upper = found[1000:-10].T
    assert np.abs(value - 1e3).mean() < 30
    assert np.mean((lower < 1e3) & (upper > 1e3)) > 0.9


@pytest.mark.parametrize(("value", "words"), [(np.nan, "seems dead"), (-9.9e37, "seems dead"), (None, "is stuck")])
def test_a_sensor_that_dies_is_left_out_with_a_warning(value, words):
    case, heard = problem(), []
    far = case.data.columns["far"].copy()
    far[30:] = far[29] if value is None else value
    q = bands(streamed(prepare(case), replace(case, data=Data(TIMES, case.data.columns | {"far": far})), heard.append))
    assert sum(words in warning and "'far'" in warning for warning in heard) == 1
    assert len(heard) <= 2
    assert error(q[0, 100:, 0], pulses(TIMES[100:])) < 0.03


@pytest.mark.parametrize("method", ["kalman", "beck"])
def test_a_pause_of_a_day_is_got_over(method):
    case, late = problem(), TIMES + 86400
    # The slab has come to rest at another temperature, and then the test is repeated.
    columns = {name: np.append(column, column + 30) for name, column in case.data.columns.items()}
    twice = replace(case, data=Data(np.append(TIMES, late), columns))
    value, lower, upper = bands(streamed(prepare(case, options={"sequential": {"method": method}}), twice))[:, -200:, 0]
    assert error(value, pulses(TIMES[-200:])) < 0.04
    assert np.median(upper - lower) < 3000


def test_a_refused_row_changes_nothing():
    case = problem(TIMES[:20])
    prepared = prepare(case)
    stream, instants = prepared.stream(), []
    for time, *row in zip(TIMES, *case.data.columns.values(), strict=False):
        instants += stream.update(time, row)
        for bad in ((time, row), (np.nan, row), (time + 0.1, [1.0]), (time + 0.1, {"nea": 1}), (time + 0.1, ["a", 1])):
            with pytest.raises(InputError):
                stream.update(*bad)
    assert (bands(instants + stream.finish()) == bands(streamed(prepared, case))).all()


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({"region": {"wall": Region(conductivity="20 + T", heat_capacity=4e6)}}, {}, "only a linear problem"),
        ({}, {"strategy": "influence"}, "needs the whole record"),
        ({"boundary": {}}, {}, "nothing to estimate"),
    ],
)
def test_what_cannot_be_prepared(changes, arguments, words):
    with pytest.raises(InputError, match=words):
        prepare(problem(**changes), **arguments)


@pytest.fixture
def saved(tmp_path):
    prepare(problem()).save(path := tmp_path / "wall.prepared")
    return path


def test_a_saved_file_gives_the_same_stream(saved):
    case = problem(TIMES[:40])
    assert (bands(streamed(Prepared.load(saved), case)) == bands(streamed(prepare(problem()), case))).all()
    assert [path.name for path in saved.parent.iterdir()] == [saved.name]


def test_a_file_of_format_1_still_works():
    q = bands(streamed(Prepared.load(Path(__file__).with_name("format-1.prepared")), problem()))
    assert error(q[0, :, 0], pulses(TIMES)) < 0.012


def test_no_damage_goes_unnoticed(saved):
    whole, case, random = saved.read_bytes(), problem(TIMES[:8]), np.random.default_rng(0)
    sound, refused = bands(streamed(Prepared.load(saved), case)), 0
    flips = [whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :] for at in random.integers(len(whole), size=150)]
    for damaged in [b"", whole[:-30], whole[: len(whole) // 2], *flips]:
        saved.write_bytes(damaged)
        try:
            # A zip's dates and the like carry nothing.
            assert (bands(streamed(Prepared.load(saved), case)) == sound).all()
        except InputError as fault:
            assert "damaged" in str(fault)
            refused += 1
    assert refused > 120


def test_a_newer_format_is_refused(saved):
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("heatinv-prepared.json", json.dumps({"format": 4}))
    with pytest.raises(InputError, match=r"format 4.*Upgrade"):
        Prepared.load(saved)


def test_only_a_prepared_file_is_replaced(saved):
    prepared = Prepared.load(saved)
    prepared.save(saved)
    saved.write_text("my notes")
    with pytest.raises(InputError, match="left alone"):
        prepared.save(saved)
    assert saved.read_text() == "my notes"
