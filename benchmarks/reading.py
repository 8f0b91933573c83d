"""Reading a million rows, beside pandas with the options that each file needs."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.harness import Figure
from heatinv.io.datafile import read_log

ROWS = 1_000_000
TARGET = 3.0  # times what pandas takes, on a clean file
RAGGED = "5 % of rows short, blank or with gaps"


def files() -> dict[str, tuple[str, dict[str, Any]]]:
    """The text of each file, with pandas's options for it: a time and three channels."""
    rng = np.random.default_rng(0)
    channels = 20 + np.cumsum(rng.normal(0, 0.01, (ROWS, 3)), axis=0)
    readings = [f"{a:.4f},{b:.4f},{c:.4f}" for a, b, c in channels.tolist()]
    plain = [f"{row / 10:.1f},{cells}" for row, cells in enumerate(readings)]
    stamps = (np.datetime64("2024-03-14T09:30:00") + np.arange(ROWS)).astype(str).tolist()
    dated = list(map(",".join, zip(stamps, readings, strict=True)))
    ragged = plain.copy()
    for row in rng.choice(np.arange(1, ROWS - 1), ROWS // 20, replace=False).tolist():
        when, first, second, third = plain[row].split(",")
        ragged[row] = (f"{when},,{second},{third}", f"{when},{first}", f"{when},{first},NAN,{third}", "")[row % 4]

    def text(rows: list[str]) -> str:
        return "\n".join(["Time,TC1,TC2,TC3", *rows, ""])

    return {
        "commas, time in seconds": (text(plain), {}),
        "semicolons, decimal commas": (text(plain).replace(",", ";").replace(".", ","), {"sep": ";", "decimal": ","}),
        "commas, ISO timestamps": (text(dated), {"parse_dates": ["Time"], "date_format": "ISO8601"}),
        RAGGED: (text(ragged), {"na_values": ["NAN"]}),
    }


def _read(path: Path) -> list[np.ndarray]:
    log = read_log(path)
    return [log.column(name).values for name in log.names]


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def measure() -> list[Figure]:
    """Processor seconds, best of nine in turn. heatinv's include the checks of all three channels."""
    peers.beside()
    pandas = import_module("pandas")

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for name, (text, options) in files().items():
            path.write_text(text)
            ours, theirs = partial(_read, path), partial(pandas.read_csv, path, **options)
            np.testing.assert_allclose(ours(), theirs().iloc[:, 1:].T, rtol=1e-14)
            own, peer = np.min([[_seconds(ours), _seconds(theirs)] for _ in range(9)], axis=0).tolist()
            target = None if name == RAGGED else TARGET
            detail = f"{own:.2f} s against {peer:.2f} s"
            rows.append(
                Figure(f"reading a million rows: {name}", "time / that of pandas", own / peer, detail, at_most=target)
            )
    return rows
