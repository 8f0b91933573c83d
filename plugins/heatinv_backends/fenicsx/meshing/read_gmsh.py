"""Reads gmsh's scripts and meshes, and meshes CAD files, through `gmsh_worker`."""

import json
import math
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from heatinv.plugin import InputError, suggest

from .cad import CAD_FORMATS, READ_IN, stated_unit
from .cells import SHAPES
from .scripts import MESH_HEADERS, Survey
from .sizes import Sizes
from .source import DIMENSION, Block, ElementSet, Source, node_indices

_REMEDY = "Open the file in gmsh to find the fault, or export it again."
_HEAD_BYTES = 4096  # enough to reach a mesh's header past any leading comments of usual length
_MOST_WARNINGS = 10  # gmsh can warn once for each cell
_LEVELS_IN_AN_OCTAVE = 3  # of sizes; more follow the wanted ones closer, and slow gmsh
_FORMAT_1_OR_2 = re.compile(rb"\A\$NO|\$MeshFormat\s+2")
_READING = re.compile(r"Info\s*: Reading '(.*)'\.\.\.")
# gmsh ends with a count of its warnings, between rules.
_SUMMARY = re.compile(r"-+$|Mesh generation error|\d+ (warning|error)|Check the full")
_MPI_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")
_meanwhile: ContextVar[Callable[[], None] | None] = ContextVar("meanwhile", default=None)


@contextmanager
def while_gmsh_works(work: Callable[[], None]) -> Iterator[None]:
    """Within the block, do `work` once gmsh has been started, before waiting for it."""
    token = _meanwhile.set(work)
    try:
        yield
    finally:
        _meanwhile.reset(token)


def read_gmsh(path: Path, parameters: Mapping[str, float], allow_commands: bool) -> Source:
    """Read a .msh file, or mesh a .geo script with its `parameters` set."""
    if path.suffix.lower() == ".geo":
        return _open(path, parameters, allow_commands, {"script": True})
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head.startswith(MESH_HEADERS):
        kind = "a Fluent mesh, which is not supported, and " if head.lstrip().startswith(b"(") else ""
        raise InputError(
            f"this is {kind}not a gmsh mesh: it does not start with $MeshFormat. Export it from gmsh, "
            "or give it the ending of its own format (.geo for a script)."
        )
    is_old = bool(_FORMAT_1_OR_2.search(head))
    return _open(path, {}, allow_commands, {"by_element": is_old})


def read_numbered(path: Path) -> tuple[Source, np.ndarray, list[np.ndarray]]:
    """A universal file without its named groups, and the file's own numbers for its nodes and each block's elements."""
    with TemporaryDirectory(prefix="heatinv-unv-") as folder:
        # Under another spelling of its ending, or beside a file of options, gmsh would run a script.
        copy = Path(folder, "mesh.unv")
        copy.symlink_to(path)
        reply, arrays = _ask_gmsh(copy, {})
    source = _source(reply, arrays)
    source.files = [path.resolve()]
    source.warnings += _warnings(reply["log"])
    return source, np.sort(arrays["tags"]), [arrays[f"numbers{index}"] for index in range(len(source.blocks))]


def mesh_with_gmsh(
    path: Path, parameters: Mapping[str, float], allow_commands: bool, scale: float, sizes: Sizes | None
) -> Source:
    """Mesh a CAD file or a script with heatinv's own `sizes`, or coarsely without any. `scale` is metres per unit."""
    suffix = path.suffix.lower()
    if suffix == ".geo":
        source = _open(path, parameters, allow_commands, {"script": True, "sizes": _size_request(sizes, scale)})
    elif suffix in CAD_FORMATS:
        unit = stated_unit(path)
        to_file_units = READ_IN / unit if unit else 1.0
        request = {"cad": CAD_FORMATS[suffix], "sizes": _size_request(sizes, scale * to_file_units)}
        reply, arrays = _ask_gmsh(path, request)
        source = _source(reply, arrays)
        source.points = source.points * to_file_units
        source.unit = unit
        source.files = [path.resolve()]
        source.warnings += _warnings(reply["log"])
    else:
        raise InputError(
            "`auto_mesh` needs a .geo script or a CAD file, and this is a finished mesh. Remove the option."
        )
    source.blocks_are_faces = True
    return source


def _size_request(sizes: Sizes | None, unit: float) -> dict[str, Any]:
    """The sizes as the worker takes them, in metres. Spots of nearly one size share one of gmsh's fields."""
    if sizes is None:
        return {"unit": unit, "largest": None, "factor": 1, "spots": []}
    largest = sizes.largest.min()
    levels = np.ceil(_LEVELS_IN_AN_OCTAVE * np.log2(largest / sizes.spots.sizes.min(axis=1)))
    spots = [
        [sizes.factor * largest / 2 ** (level / _LEVELS_IN_AN_OCTAVE), sizes.spots.points[levels == level].tolist()]
        for level in np.unique(levels[levels > 0])
    ]
    growth = sizes.factor * sizes.growth
    return {"unit": unit, "largest": sizes.factor * largest, "factor": sizes.factor, "growth": growth, "spots": spots}


def _open(path: Path, parameters: Mapping[str, float], allow_commands: bool, request: dict[str, Any]) -> Source:
    """What gmsh makes of a file that may be, or may come with, a script."""
    survey = _checked_survey(path, parameters, allow_commands)
    request["parameters"] = {name: float(value) for name, value in parameters.items()}
    request["included"] = path in survey.cut_short
    reply, arrays = _ask_gmsh(path, request)
    if request.get("by_element"):
        reply["periodic"] = _old_periodic_nodes(path)
    source = _source(reply, arrays)
    files = survey.files + _files_read(reply["log"])
    source.files = list(dict.fromkeys(file.resolve() for file in files if file.is_file()))
    source.warnings += _warnings(reply["log"])
    for name, value in parameters.items():
        if reply.get("parameters", {}).get(name) != [value]:
            source.warnings.append(f"{path.name} changes its parameter '{name}' after it is set to {value:g}.")
    # gmsh applies this factor only when it saves, and a script must give the same body as its saved mesh.
    factor = reply.get("factor", 1.0)
    if factor != 1.0:
        source.points = source.points * factor
        source.warnings.append(f"{path.name} sets Mesh.ScalingFactor = {factor:g}; `scale` applies on top of that.")
    return source


def _checked_survey(path: Path, parameters: Mapping[str, float], allow_commands: bool) -> Survey:
    """Refuse a file that gmsh should not be given, and parameters that it would ignore."""
    survey = Survey()
    survey.visit(path)
    if survey.dangers and not allow_commands:
        raise InputError(f"{survey.dangers[0]}. Remove that, or pass --allow-commands if you trust the file.")
    for merged in survey.cut_short:
        if merged != path:
            raise InputError(f"gmsh would skip part of the last line of {merged.name}. End it with a line break.")
    for name, value in parameters.items():
        if name not in survey.constants:
            raise InputError(
                f"the script has no parameter '{name}'. Declare it as `DefineConstant[ {name} = ... ];`, "
                f"or use one that it declares. {suggest(name, dict.fromkeys(survey.constants))}"
            )
        if not math.isfinite(value):
            raise InputError(f"the parameter '{name}' must be a finite number, not {value}.")
    return survey


def _old_periodic_nodes(path: Path) -> list[list[list[int]]]:
    """The nodes and partners of each periodic entity in format 2, whose entities gmsh is asked to ignore."""
    section = re.search(rb"(?s)\n\$Periodic\s(.*?)\$EndPeriodic", path.read_bytes())
    if not section:
        return []
    lines = [line.split() for line in section[1].splitlines() if line.strip() and not line.startswith(b"Affine")]
    entities: list[list[list[int]]] = []
    for words in lines:
        if len(words) == 3:  # the dimension, the entity and its partner
            entities.append([[], []])
        elif len(words) == 2:
            for nodes, word in zip(entities[-1], words, strict=True):
                nodes.append(int(word))
    return [entity for entity in entities if entity[0]]


def _files_read(log: list[str]) -> list[Path]:
    matches = map(_READING.match, log)
    return [Path(match[1]) for match in matches if match]


def _logged(log: list[str], level: str) -> list[str]:
    """The messages of one level, such as "Warning", without that word."""
    return [line.partition(":")[2].strip() for line in log if line.startswith(level)]


def _warnings(log: list[str]) -> list[str]:
    distinct = dict.fromkeys(line for line in _logged(log, "Warning") if not _SUMMARY.match(line))
    return [f"gmsh: {line}" for line in distinct][:_MOST_WARNINGS]


def _ask_gmsh(path: Path, wishes: dict[str, Any]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The worker's reply and arrays, or its failure as an InputError."""
    request = {
        "path": str(path),
        "script": False,
        "included": False,
        "by_element": False,
        "cad": None,
        "sizes": None,
        "parameters": {},
        "sys_path": [str(Path(entry).absolute()) for entry in sys.path],
        **wishes,
    }
    with TemporaryDirectory(prefix="heatinv-gmsh-") as name:
        folder = Path(name)
        (folder / "request.json").write_text(json.dumps(request))
        status = _run_worker(folder, path.parent)
        if status or not (folder / "reply.json").exists():
            cause = "a script must not use `Exit`" if status == 0 else f"status {status}"
            raise InputError(f"gmsh stopped before it gave a mesh ({cause}). {_REMEDY}")
        reply = json.loads((folder / "reply.json").read_text())
        if "unavailable" in reply:
            raise InputError(
                f"gmsh is needed for this file and cannot be loaded ({reply['unavailable']}). Install heatinv's "
                "`fem` extra and the system libraries libGLU, libGL, libXrender, libXcursor, libXft and libXinerama."
            )
        errors = _logged(reply["log"], "Error")
        if "error" in reply:
            errors.append(reply["error"])
        if errors:
            raise InputError(f"gmsh reports: {errors[0].rstrip('.')}. {_REMEDY}")
        with np.load(folder / "arrays.npz") as arrays:
            return reply, dict(arrays)


def _run_worker(folder: Path, directory: Path) -> int:
    """Run `gmsh_worker` in `directory` on the request in `folder`, and give its exit status."""
    # The worker is no rank, and a gmsh built with MPI must not take it for one.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(_MPI_LAUNCHER_VARIABLES)}
    with subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("gmsh_worker.py"), folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=directory,
        env=environment,
    ) as worker:
        work = _meanwhile.get()
        if work:
            work()
        return worker.wait()


def _source(reply: dict[str, Any], arrays: dict[str, np.ndarray]) -> Source:
    order = np.argsort(arrays["tags"])
    tags = arrays["tags"][order]
    points = arrays["points"].reshape(-1, 3)[order]
    sets = {(dim, number): ElementSet(name, number, dim) for dim, number, name in reply["groups"]}
    blocks = []
    for index, described in enumerate(reply["blocks"]):
        nodes = node_indices(tags, arrays[f"block{index}"])
        blocks.append(_block(described, nodes))
        for number in described["groups"]:
            sets[described["dim"], number].rows[index] = np.arange(len(nodes))
    periodic = [node_indices(tags, np.array(pairs).T) for pairs in reply["periodic"]]
    periodic = [pairs[(pairs >= 0).all(axis=1)] for pairs in periodic]
    return Source(points, blocks, list(sets.values()), files=[], periodic=periodic)


def _block(described: dict[str, Any], nodes: np.ndarray) -> Block:
    shape = described["name"].split()[0].lower().replace("line", "interval")
    if shape not in DIMENSION:
        shape = "polyhedron" if described["dim"] == 3 else "polygon"
    if shape in ("point", "polygon", "polyhedron"):
        return Block(shape, nodes, None)
    layout = np.reshape(described["layout"], (nodes.shape[1], -1))
    if shape in SHAPES and layout.min() < -0.5:  # gmsh's lines, squares and cubes span -1 to 1, and basix's 0 to 1
        layout = (layout + 1) / 2
    return Block(shape, nodes, layout)
