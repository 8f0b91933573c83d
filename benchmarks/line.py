"""Speed in one dimension: a nonlinear flux beside one march, melting beside none, and a long record beside a release.

Times are processor seconds, after a first run has made the imports and loaded the compiled loops.

The release is measured if HEATINV_RELEASE_PYTHON names the interpreter of an environment that has commit 6751b7a.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import slab, wall
from benchmarks.harness import ROOT, Figure, isolated
from benchmarks.peers.terms import clocked

_NONLINEAR_ROWS = 10_000
_LINEAR_ROWS = 1_000_000
_WARMING_ROWS = 30_000  # enough for every compiled loop to be loaded
_REPEATS = 3  # of brief work, of which the quickest counts

# For either interpreter. The checkout comes last on its path, so that it takes the benchmark but its own heatinv.
_LONG_RECORD = """
import sys, time, numpy
sys.path.append(sys.argv[1])
import heatinv
from benchmarks import harness, wall
readings = numpy.load(sys.argv[2])
heatinv.run(wall.Wall(int(sys.argv[3])).problem())
problem = wall.Wall(len(readings)).problem(readings=readings)
start = time.process_time()
flux = heatinv.run(problem)["q"]
print(time.process_time() - start, wall.error(flux.value, flux.axes["t"]), harness.peak_megabytes())
"""


def nonlinear_flux(rows: int) -> dict[str, Any]:
    from benchmarks import implicit
    from heatinv import run
    from heatinv.plugin import build_model

    run(slab.Slab(rows // 4).problem(rows // 4))
    case = slab.Slab(rows)
    problem = case.problem(functions=rows)
    result, seconds = clocked(lambda: run(problem))
    marched = implicit.readings(case)
    model = build_model(problem)
    true = slab.flux(model.parameters.bases["q"].axes[0].sites)
    model.predict(model.parameters.guess)
    return {
        "seconds": seconds,
        "own march": clocked(lambda: model.predict(true))[1],
        "error": slab.error(result["q"].value, result["q"].axes["t"]),
        "march": min(clocked(lambda: implicit.readings(case))[1] for _ in range(_REPEATS)),
        "misfit": float(np.sqrt(np.mean((marched - case.readings[:, 0]) ** 2))),
    }


def melting() -> dict[str, Any]:
    """Wax that melts from a hot face, simulated to within a noise of 0.1 K on a grid and steps of heatinv's choice."""
    from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, simulate

    def seconds(wax: Region) -> float:
        problem = Problem(
            geometry=Geometry(layers=(Layer("wax", 0.1),)),
            region={"wax": wax},
            boundary={"left": Boundary(temperature=60)},
            initial=Initial(20),
            sensor=(Sensor(name="A", at=(0.003,), noise=0.1), Sensor(name="B", at=(0.015,), noise=0.1)),
            data=Data(np.arange(0.0, 3601, 60), {}),
        )
        simulate(problem)
        return min(clocked(lambda: simulate(problem))[1] for _ in range(_REPEATS))

    solid = Region(conductivity=0.2, density=800, specific_heat=2000)
    return {
        "melting": seconds(replace(solid, latent_heat=2e5, melting=40)),
        "by modes": seconds(solid),
        "by steps": seconds(replace(solid, conductivity="0.2 + 1e-4*T")),
    }


def nonlinear() -> list[Figure]:
    flux = isolated("benchmarks.line:nonlinear_flux", _NONLINEAR_ROWS)
    wax = isolated("benchmarks.line:melting")
    return [
        Figure(
            f"1D nonlinear flux, a function for each of {_NONLINEAR_ROWS:,} readings",
            "time with bands / one compiled implicit march's",
            flux["seconds"] / flux["march"],
            f"{flux['seconds']:.3g} s, error {flux['error']:.2%}; the march {1e3 * flux['march']:.3g} ms, "
            f"{flux['misfit']:.2g} K from the readings",
            at_most=50,
        ),
        Figure(
            f"1D nonlinear flux, a function for each of {_NONLINEAR_ROWS:,} readings",
            "time with bands / that of heatinv's own compiled march, which is of second order",
            flux["seconds"] / flux["own march"],
            f"against {1e3 * flux['own march']:.3g} ms",
        ),
        Figure(
            "1D melting at one temperature",
            "time / that without latent heat",
            wax["melting"] / wax["by modes"],
            f"{wax['melting']:.3g} s against {wax['by modes']:.3g} s, which is by modes",
            at_most=10,
        ),
        Figure(
            "1D melting at one temperature",
            "time / that without latent heat but with k(T), which is also by steps",
            wax["melting"] / wax["by steps"],
            f"against {wax['by steps']:.3g} s",
        ),
    ]


def long_record() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "readings.npy")
        np.save(file, wall.Wall(_LINEAR_ROWS).readings)

        def measured(python: str) -> tuple[float, str]:
            command = [python, "-c", _LONG_RECORD, str(ROOT), str(file), str(_WARMING_ROWS)]
            done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
            seconds, error, megabytes = map(float, done.stdout.split())
            return seconds, f"{seconds:.3g} s, error {error:.2%}, {megabytes:,.0f} MB"

        work = f"1D flux, {_LINEAR_ROWS:,} rows"
        seconds, account = measured(sys.executable)
        release = os.environ.get("HEATINV_RELEASE_PYTHON")
        if not release:
            return [Figure(work, "seconds", seconds, account)]
        before, account_before = measured(release)
    return [Figure(work, "time / that at 6751b7a", seconds / before, f"{account}; {account_before}", at_most=0.2)]
