"""Runs gmsh in a process of its own: `python gmsh_worker.py FOLDER`.

gmsh keeps global state, takes over signals, and ends or crashes its process on some input. Here none of that
reaches the caller. FOLDER holds `request.json` and receives `reply.json` and `arrays.npz`.
"""

import json
import os
import sys
import threading
from pathlib import Path
from typing import Any

_RAISE_ON_ERROR = 2  # the value of General.AbortOnError that makes gmsh throw an exception


def _end_with_parent() -> None:
    """The parent holds the other end of standard input and never writes to it."""
    os.read(0, 1)
    os._exit(1)


def _generate(gmsh: Any) -> None:
    """Mesh the open script at its highest dimension, unless it has meshed itself."""
    model = gmsh.model
    dim = model.getDimension()

    def unmeshed() -> list[int]:
        return [tag for _, tag in model.getEntities(dim) if not len(model.mesh.getElementTypes(dim, tag))]

    if dim < 1:
        return
    gmsh.option.setNumber("General.AbortOnError", _RAISE_ON_ERROR)
    for name in ("General.NumThreads", *(f"Mesh.MaxNumThreads{n}D" for n in (1, 2, 3))):
        gmsh.option.setNumber(name, 1)  # threads make the mesh differ from run to run
    order = int(gmsh.option.getNumber("Mesh.ElementOrder"))
    if unmeshed():
        model.mesh.generate(dim)
    elif order > 1:  # The script made its own mesh, and may have refined it.
        model.mesh.setOrder(order)
    missing = unmeshed()
    if missing:
        entity = ("curve", "surface", "volume")[dim - 1]
        raise RuntimeError(f"no cells were made in the {entity} numbered {missing[0]}")


def _extract(gmsh: Any, by_element: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The open mesh: a description of its blocks and groups, and its arrays."""
    model = gmsh.model
    tags, points, _ = model.mesh.getNodes(returnParametricCoord=False)
    arrays = {"tags": tags, "points": points}
    blocks: list[dict[str, Any]] = []
    for dim, tag in model.getEntities():
        numbers = [tag] if by_element else model.getPhysicalGroupsForEntity(dim, tag)
        groups = [abs(int(number)) for number in numbers if number]
        kinds, _, nodes = model.mesh.getElements(dim, tag)
        for kind, flat in zip(kinds, nodes, strict=True):
            name, _, _, count, layout, _ = model.mesh.getElementProperties(kind)
            arrays[f"block{len(blocks)}"] = flat.reshape(-1, count)
            blocks.append({"name": name, "dim": dim, "layout": list(layout), "groups": groups})
    known = {(block["dim"], number) for block in blocks for number in block["groups"]}
    if not by_element:
        known |= {(dim, abs(number)) for dim, number in model.getPhysicalGroups() if number}
    named = [(dim, tag, model.getPhysicalName(dim, tag)) for dim, tag in sorted(known)]
    return {"blocks": blocks, "groups": named}, arrays


def _start(gmsh: Any, request: dict[str, Any]) -> None:
    arguments = ["gmsh"]
    for name, value in request["parameters"].items():
        arguments += ["-setnumber", name, repr(value)]
    gmsh.initialize(arguments, readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NoPopup", 1)
    gmsh.logger.start()
    # Format 2 gives each element its group, but gmsh pools groups by entity, and other programs put all
    # elements in one entity. With the two tags switched, each group becomes an entity.
    gmsh.option.setNumber("Mesh.SwitchElementTags", int(request["by_element"]))
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)  # which would number the entities anew


def _run(request: dict[str, Any], folder: Path) -> dict[str, Any]:
    import gmsh
    import numpy as np

    _start(gmsh, request)
    reply: dict[str, Any] = {}
    try:
        gmsh.open(request["path"])
        if request["script"]:
            reply["parameters"] = {name: list(gmsh.parser.getNumber(name)) for name in request["parameters"]}
            reply["factor"] = gmsh.option.getNumber("Mesh.ScalingFactor")
            _generate(gmsh)
        description, arrays = _extract(gmsh, request["by_element"])
        reply |= description
        np.savez(folder / "arrays.npz", **arrays)
    except UnicodeDecodeError:
        reply["error"] = "a group's name is not in UTF-8"
    except Exception as error:  # gmsh raises nothing more specific
        reply["error"] = str(error)
    return reply | {"log": gmsh.logger.get()}


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    request = json.loads((folder / "request.json").read_text())
    sys.path[:] = request["sys_path"]
    try:
        reply = _run(request, folder)
    except (ImportError, OSError) as error:
        reply = {"unavailable": str(error)}
    (folder / "reply.json").write_text(json.dumps(reply))
    os._exit(0)  # There is nothing to gain from gmsh freeing its mesh.


if __name__ == "__main__":
    main(Path(sys.argv[1]))
