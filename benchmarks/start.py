"""How long the command takes to start, beside the imports that any such program needs."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import ROOT, Figure, timed


def measure() -> list[Figure]:
    heatinv, figures = str(Path(sys.executable).with_name("heatinv")), []
    with tempfile.TemporaryDirectory() as folder:
        for work, arguments, imports, target in (
            ("`heatinv --help`", ["--help"], "numpy", 2.0),
            (
                "a small 1D run, with its report",
                ["run", "examples/wall/case.toml", "-o", folder],
                "scipy.linalg, matplotlib.pyplot",
                2.5,
            ),
        ):
            commands = [heatinv, *arguments], [sys.executable, "-c", f"import {imports}"]
            own, peer = map(min, zip(*([_seconds(command) for command in commands] for _ in range(7)), strict=True))
            figures.append(
                Figure(
                    work,
                    f"time / that of `import {imports}`",
                    own / peer,
                    f"{own:.2f} s against {peer:.2f} s",
                    at_most=target,
                )
            )
    return figures


def _seconds(command: list[str]) -> float:
    return timed(lambda: subprocess.run(command, cwd=ROOT, stdout=subprocess.DEVNULL, check=True))[1]
