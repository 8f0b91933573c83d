"""Print the table of docs/performance.md, or some of its rows."""

import argparse
from collections.abc import Callable

from benchmarks import adjoint, dense, nonlinear, online, reading, scale, simulation, start
from benchmarks.harness import Figure

GROUPS: dict[str, Callable[[], list[Figure]]] = {
    "simulation": simulation.measure,
    "adjoint": adjoint.measure,
    "dense": dense.measure,
    "nonlinear": nonlinear.measure,
    "records": scale.records,
    "camera": scale.camera,
    "pieces": scale.pieces,
    "split": scale.split_mesh,
    "million": scale.million,
    "online": online.measure,
    "reading": reading.measure,
    "start": start.measure,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", choices=list(GROUPS), help="by default, all")
    groups = parser.parse_args().groups or GROUPS
    print("| Work | Figure | Reached | Target | | Behind it |\n|---|---|---|---|---|---|")
    for group in groups:
        print(*(figure.row() for figure in GROUPS[group]()), sep="\n", flush=True)
