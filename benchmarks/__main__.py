"""Print the table of docs/performance.md, or some of its rows."""

import argparse
from collections.abc import Callable
from functools import partial

from benchmarks import adjoint, cameras, dense, line, meshes, nonlinear, online, reading, scale, simulation, start
from benchmarks.harness import Figure

GROUPS: dict[str, Callable[[], list[Figure]]] = {
    "simulation-2d": partial(simulation.measure, "q(x,t) in 2D"),
    "simulation-3d": partial(simulation.measure, "q(x,y,t) in 3D"),
    "plain-adjoint": partial(adjoint.compare, "torch", adjoint.HAND_WRITTEN),
    "adjoint-linear": partial(adjoint.compare, "torch"),
    "adjoint-nonlinear": partial(adjoint.compare, "nonlinear"),
    "adjoint-map": partial(adjoint.compare, "conductivity"),
    "large-map": adjoint.large_map,
    "jominy": meshes.jominy,
    "newton-flux": partial(meshes.beside_a_march, "flux"),
    "newton-quench": partial(meshes.beside_a_march, "quench"),
    "newton-3d": partial(meshes.beside_a_march, "solid"),
    "dense": dense.measure,
    "nonlinear": nonlinear.measure,
    "records": scale.records,
    "line": line.nonlinear,
    "line-long": line.long_record,
    "camera-line": cameras.line,
    "camera-tile": cameras.tiles,
    "camera-large": cameras.large,
    "camera": scale.camera,
    "pieces": scale.pieces,
    "split": scale.split_mesh,
    "million": scale.million,
    "online": online.measure,
    "online-uneven": online.uneven,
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
