"""Reads gmsh's scripts and meshes, through `gmsh_worker`."""

import json
import math
import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from heatinv.plugin import InputError, suggest

from .cells import SHAPES
from .scripts import MESH_HEADERS, Survey
from .source import DIMENSION, Block, ElementSet, Source

_REMEDY = "Open the file in gmsh to find the fault, or export it again."


def read_gmsh(path: Path, parameters: Mapping[str, float], allow_commands: bool) -> Source:
    script = path.suffix.lower() == ".geo"
    with path.open("rb") as stream:
        head = stream.read(4096)
    if not script and not head.startswith(MESH_HEADERS):
        raise InputError(
            "this is not a gmsh mesh: it does not start with $MeshFormat. Export it from gmsh, "
            "or give it the ending of its own format (.geo for a script)."
        )
    survey = Survey()
    survey.visit(path)
    if survey.dangers and not allow_commands:
        raise InputError(f"{survey.dangers[0]}. Remove that, or pass --allow-commands if you trust the file.")
    if survey.cut_short:
        raise InputError(
            f"gmsh would skip part of the last line of {survey.cut_short[0].name}. End it with a line break."
        )
    for name, value in parameters.items():
        if name not in survey.constants:
            raise InputError(
                f"the script has no parameter '{name}'. Declare it as `DefineConstant[ {name} = ... ];`, "
                f"or use one that it declares. {suggest(name, dict.fromkeys(survey.constants))}"
            )
        if not math.isfinite(value):
            raise InputError(f"the parameter '{name}' must be a finite number, not {value}.")
    request = {
        "path": str(path),
        "script": script,
        "by_element": bool(re.search(rb"\A\$NO|\$MeshFormat\s+2", head)),
        "parameters": {name: float(value) for name, value in parameters.items()},
        "sys_path": [str(Path(entry).absolute()) for entry in sys.path],
    }
    reply, arrays = _ask_gmsh(request, path.parent)
    source = _source(reply, arrays)
    logged = [Path(match[1]) for line in reply["log"] if (match := re.match(r"Info\s*: Reading '(.*)'\.\.\.", line))]
    source.files = list(dict.fromkeys(file.resolve() for file in survey.files + logged if file.is_file()))
    said = [line.partition(":")[2].strip() for line in reply["log"] if line.startswith("Warning")]
    # gmsh ends with a count of its warnings, between rules.
    said = [
        line for line in said if not re.match(r"-+$|Mesh generation error|\d+ (warning|error)|Check the full", line)
    ]
    source.warnings += [f"gmsh: {line}" for line in dict.fromkeys(said)][:10]
    for name, value in parameters.items():
        if reply.get("parameters", {}).get(name) != [value]:
            source.warnings.append(f"{path.name} changes its parameter '{name}' after it is set to {value:g}.")
    # gmsh applies this factor only when it saves, and a script must give the same body as its saved mesh.
    if (factor := reply.get("factor", 1.0)) != 1.0:
        source.points = source.points * factor
        source.warnings.append(f"{path.name} sets Mesh.ScalingFactor = {factor:g}; `scale` applies on top of that.")
    return source


def _ask_gmsh(request: dict[str, Any], directory: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with TemporaryDirectory(prefix="heatinv-gmsh-") as name:
        folder = Path(name)
        (folder / "request.json").write_text(json.dumps(request))
        # The worker is no rank, and a gmsh built with MPI must not take it for one.
        launcher = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")
        with subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("gmsh_worker.py"), folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=directory,
            env={key: value for key, value in os.environ.items() if not key.startswith(launcher)},
        ) as worker:
            status = worker.wait()
        if status or not (folder / "reply.json").exists():
            cause = "a script must not use `Exit`" if status == 0 else f"status {status}"
            raise InputError(f"gmsh stopped before it gave a mesh ({cause}). {_REMEDY}")
        reply = json.loads((folder / "reply.json").read_text())
        if "unavailable" in reply:
            raise InputError(
                f"gmsh is needed for this file and cannot be loaded ({reply['unavailable']}). Install heatinv's "
                "`fem` extra and the system libraries libGLU, libGL, libXrender, libXcursor, libXft and libXinerama."
            )
        errors = [line.partition(":")[2].strip() for line in reply["log"] if line.startswith("Error")]
        if errors or "error" in reply:
            raise InputError(f"gmsh reports: {(errors[0] if errors else reply['error']).rstrip('.')}. {_REMEDY}")
        with np.load(folder / "arrays.npz") as arrays:
            return reply, dict(arrays)


def _source(reply: dict[str, Any], arrays: dict[str, np.ndarray]) -> Source:
    order = np.argsort(arrays["tags"])
    tags = arrays["tags"][order]
    sets = {(dim, number): ElementSet(name, number, dim) for dim, number, name in reply["groups"]}
    blocks = []
    for index, described in enumerate(reply["blocks"]):
        listed = arrays[f"block{index}"]
        nodes = np.where(np.isin(listed, tags), np.searchsorted(tags, listed), -1)
        shape = described["name"].split()[0].lower().replace("line", "interval")
        if shape not in DIMENSION:
            shape = "polyhedron" if described["dim"] == 3 else "polygon"
        layout = np.reshape(described["layout"], (nodes.shape[1], -1)) if shape in SHAPES else None
        if layout is not None and layout.min() < -0.5:  # gmsh's lines, squares and cubes span -1 to 1
            layout = (layout + 1) / 2
        blocks.append(Block(shape, nodes, layout))
        for number in described["groups"]:
            sets[described["dim"], number].rows[index] = np.arange(len(nodes))
    return Source(arrays["points"].reshape(-1, 3)[order], blocks, list(sets.values()), [])
