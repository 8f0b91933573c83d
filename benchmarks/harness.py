"""Timing, each contender in a process of its own, and the figures that come of it."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
_MARK = "benchmark result: "


@dataclass(frozen=True)
class Figure:
    """One row of the table. `detail` gives the times and errors behind `value`."""

    work: str
    what: str  # what `value` is, such as "time / that of one march"
    value: float
    detail: str
    at_most: float | None = None
    at_least: float | None = None

    def row(self) -> str:
        target, met = "", ""
        if self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", "met" if self.value <= self.at_most else "**missed**"
        elif self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", "met" if self.value >= self.at_least else "**missed**"
        return f"| {self.work} | {self.what} | {float(f'{self.value:.3g}'):g} | {target} | {met} | {self.detail} |"


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def peak_megabytes() -> float:
    """Of this process alone; getrusage would count its parent's too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def isolated(
    function: Callable[..., dict[str, Any]] | str,
    *arguments: Any,
    ranks: int = 1,
    python: Path | None = None,
    limit: float | None = None,
) -> dict[str, Any]:
    """What a function, or "module:function", returns in a fresh process. The arguments and the result are JSON.

    Added are `process`, its seconds from start to end, and `megabytes`, the ranks' peak memory together.
    If it takes over `limit` seconds it is stopped, and its `seconds` are infinite.
    """
    name = function if isinstance(function, str) else f"{function.__module__}:{function.__name__}"
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    command = list(
        map(str, [*launcher, python or sys.executable, "-m", "benchmarks.harness", name, json.dumps(arguments)])
    )
    try:
        done, seconds = timed(
            lambda: subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True, timeout=limit)
        )
    except subprocess.TimeoutExpired:
        return {"seconds": float("inf")}
    found = [json.loads(line.removeprefix(_MARK)) for line in done.stdout.splitlines() if line.startswith(_MARK)]
    return found[0] | {"process": seconds, "megabytes": sum(rank["megabytes"] for rank in found)}


def fastest(repeats: int, key: str, work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    return min((work() for _ in range(repeats)), key=lambda found: found[key])


if __name__ == "__main__":
    module, _, attribute = sys.argv[1].partition(":")
    result = getattr(import_module(module), attribute)(*json.loads(sys.argv[2]))
    sys.stdout.write(f"\n{_MARK}{json.dumps(result | {'megabytes': peak_megabytes()})}\n")
