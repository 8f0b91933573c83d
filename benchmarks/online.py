"""One update of a stream beside one forward time step, on two meshes, and its memory over a million rows."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import torch
from benchmarks.harness import Figure, isolated, peak_megabytes, timed
from benchmarks.march import FACTORISATIONS, march
from benchmarks.simulation import CASES

_SETTLING, _LAP = 5000, 1000  # rows
_SETTINGS = CASES["q(x,t) in 2D"]


def prepare(settings: dict[str, Any], file: str) -> dict[str, Any]:
    import heatinv

    heatinv.prepare(torch.Torch(**settings).problem()).save(file)
    return {}


def stream(file: str, rows: int) -> dict[str, Any]:
    """The torch's pass, and then a plate at rest. An update ends with the value and the band at 101 points."""
    import heatinv

    case, random, online = torch.Torch(1), np.random.default_rng(0), heatinv.Prepared.load(file).stream()
    step, first = torch.DURATION / case.steps, case.readings
    found, opening = timed(
        lambda: [instant for row, values in enumerate(first) for instant in online.update(step * row, values)]
    )
    error = torch.error(
        np.array([instant.value["q"] for instant in found]), case.times[: len(found)], np.linspace(0, torch.LENGTH, 101)
    )
    laps, peaks = [], []
    for begin in range(len(first), rows, _LAP):
        block = (case.exact[-1] + random.normal(0, torch.NOISE, (_LAP, first.shape[1]))).tolist()
        started = time.perf_counter()
        for row, values in enumerate(block, begin):
            online.update(step * row, values)
        laps.append((time.perf_counter() - started) / _LAP)
        peaks.append(peak_megabytes())
    settled = _SETTLING // _LAP
    return {
        "opening": opening / len(first),
        "update": float(np.median(laps[settled:])),
        "growth": peaks[-1] - peaks[settled],
        "error": error,
    }


def uneven_stream(file: str) -> dict[str, Any]:
    """A plate at rest, logged at steps that scatter by a fifth, with one row in a hundred lost."""
    import heatinv

    case = torch.Torch(1)
    random = np.random.default_rng(0)
    online = heatinv.Prepared.load(file).stream()
    rows = 4 * _LAP
    steps = random.uniform(0.8, 1.2, rows) * np.where(random.random(rows) < 0.01, 2, 1)
    times = np.cumsum(steps) * torch.DURATION / case.steps
    readings = torch.INITIAL + random.normal(0, torch.NOISE, (rows, len(case.sensors)))
    moments = [time.process_time()]
    for when, values in zip((times - times[0]).tolist(), readings.tolist(), strict=True):
        online.update(when, values)
        moments.append(time.process_time())
    seconds = np.diff(moments)
    later = seconds[2 * _LAP :].mean()
    return {"update": later, "slow rows": int((seconds > 5 * later).sum())}


def _fastest_march() -> dict[str, Any]:
    return min((isolated(march, _SETTINGS, solver) for solver in FACTORISATIONS), key=lambda found: found["step"])


def uneven() -> list[Figure]:
    peer = _fastest_march()
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "torch.prepared"))
        isolated(prepare, _SETTINGS, file)
        own = isolated(uneven_stream, file)
    work = f"streaming q(x,t) on uneven steps, {peer['nodes']:,} unknowns"
    times = f"{1e6 * own['update']:.0f} µs against {1e3 * peer['step']:.1f} ms"
    detail = f"{times}, after {own['slow rows']} rows in which the gains settle"
    return [Figure(work, "time of an update / a forward step's", own["update"] / peer["step"], detail, at_most=0.05)]


def measure() -> list[Figure]:
    peer = _fastest_march()
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "torch.prepared"))
        isolated(prepare, {"size": 10 * _SETTINGS["size"]}, file)
        coarse = isolated(stream, file, 20_000)
        isolated(prepare, _SETTINGS, file)
        fine = isolated(stream, file, 1_000_000)
    work, step = f"streaming q(x,t), {peer['nodes']:,} unknowns", f"against {1e3 * peer['step']:.1f} ms"
    return [
        Figure(
            work,
            "time of a forward step / an update's",
            peer["step"] / fine["update"],
            f"{1e6 * fine['update']:.0f} µs {step}; error {fine['error']:.2%}",
            at_least=100,
        ),
        Figure(
            work,
            "time of a forward step / an update's before the gains settle",
            peer["step"] / fine["opening"],
            f"{1e3 * fine['opening']:.1f} ms {step}",
        ),
        Figure(
            work,
            "time of an update / that on a 100 times smaller mesh",
            fine["update"] / coarse["update"],
            f"against {1e6 * coarse['update']:.0f} µs",
            at_most=1.3,
        ),
        Figure(
            work,
            "growth of memory over a million rows, MB",
            fine["growth"],
            f"{fine['megabytes']:.0f} MB in all",
            at_most=1,
        ),
    ]
