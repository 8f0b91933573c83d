"""Runs gmsh in a process of its own: `python gmsh_worker.py FOLDER`.

gmsh keeps global state, takes over signals, and ends or crashes its process on some input. Here none of that
reaches the caller. FOLDER holds `request.json` and receives `reply.json` and `arrays.npz`.
"""

import json
import math
import os
import sys
import threading
from pathlib import Path
from typing import Any

_RAISE_ON_ERROR = 2  # the value of General.AbortOnError that makes gmsh throw an exception
_FLAT = 1e-5  # of the width: faces that span less in z are a 2D body
_SEWING = 1e-6  # of the width: edges this near are one; more would close real gaps
_SURVEY_CELLS = 8  # across the body, for the first look at it
_CELLS_ROUND_A_CIRCLE = 12  # cells of second order then miss its area by about 1e-4
_MOST_GRADING = 30  # the largest cell over the smallest that a fillet may ask for; more spends nodes on details
_STRAIGHT = 1 - 1e-6
_NEARLY_FOLDED = 0.05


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


def _import_cad(gmsh: Any, path: str, kind: str) -> None:
    """Read a CAD file, make solids that touch share their faces, and give each a physical group."""
    model = gmsh.model
    occ = model.occ
    occ.importShapes(path, highestDimOnly=True, format=kind)
    if not occ.getEntities(3) and len(occ.getEntities(2)) > 1:
        # IGES usually holds only the faces of a solid.
        box = [occ.getBoundingBox(*face) for face in occ.getEntities(2)]
        width = max(corner[3] for corner in box) - min(corner[0] for corner in box)
        height = max(corner[5] for corner in box) - min(corner[2] for corner in box)
        if height > _FLAT * width:
            occ.healShapes(tolerance=_SEWING * width, sewFaces=True, makeSolids=True)
    occ.synchronize()
    dim = model.getDimension()
    if dim < 2:
        raise RuntimeError("the file holds no solid and no face")
    solids = model.getEntities(dim)
    names = [model.getEntityName(*solid).rpartition("/")[2].strip() for solid in solids]
    if len(set(names)) < len(names) or any(name in ("", "body") or name.startswith("Open CASCADE") for name in names):
        names = [f"body{number}" for number in range(1, len(solids) + 1)]
    if len(solids) > 1:
        _, parts = occ.fragment(solids[:1], solids[1:])
        occ.synchronize()
        for number, (name, own) in enumerate(zip(names, parts, strict=True), 1):
            model.addPhysicalGroup(dim, [tag for _, tag in own], number, name)
    model.addPhysicalGroup(dim, [tag for _, tag in model.getEntities(dim)], name="body")


def _set_sizes(gmsh: Any, wanted: dict[str, Any], unit: float) -> None:
    """Put heatinv's sizes in place of any that the file sets. `unit` is the model's, in metres."""
    model = gmsh.model
    model.mesh.clear()
    model.mesh.removeConstraints()
    box = model.getBoundingBox(-1, -1)
    largest = wanted["largest"] / unit if wanted["largest"] else math.dist(box[:3], box[3:]) / _SURVEY_CELLS
    options = {
        "MeshSizeMax": largest,
        "MeshSizeMin": min([largest / _MOST_GRADING, *(size / unit for size, _ in wanted["spots"])]),
        "MeshSizeFactor": 1,
        "MeshSizeFromPoints": 0,
        "MeshSizeExtendFromBoundary": 1,
        "MeshSizeFromCurvature": round(_CELLS_ROUND_A_CIRCLE / wanted["factor"]),
        "RecombineAll": 0,
        "SubdivisionAlgorithm": 0,
        "ElementOrder": 1,
        "SecondOrderLinear": 0,
        "Algorithm": 6,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)

    field = model.mesh.field
    graded = []
    for size, points in wanted["spots"]:
        tags = [model.addDiscreteEntity(0) for _ in points]
        for tag, point in zip(tags, points, strict=True):
            # A 2D body may lie in any plane z = constant.
            x, y, z = [*(coordinate / unit for coordinate in point), box[2]][:3]
            model.setCoordinates(tag, x, y, z)
        distance = field.add("Distance")
        field.setNumbers(distance, "PointsList", tags)
        graded.append(field.add("Threshold"))
        reach = (largest - size / unit) / wanted["growth"]
        settings = {"InField": distance, "SizeMin": size / unit, "SizeMax": largest, "DistMin": 0, "DistMax": reach}
        for name, value in settings.items():
            field.setNumber(graded[-1], name, value)
    least = field.add("Min")
    field.setNumbers(least, "FieldsList", graded)
    field.setAsBackgroundMesh(least)


def _follow_curves(gmsh: Any) -> None:
    """Give the cells second order if any face is curved."""
    import numpy as np

    mesh = gmsh.model.mesh
    mesh.setOrder(2)
    cells = [tag for tags in mesh.getElements(gmsh.model.getDimension())[1] for tag in tags]
    least, greatest = (mesh.getElementQualities(cells, name) for name in ("minDetJac", "maxDetJac"))
    # The ratio of a cell's extreme Jacobians is 1 if it is straight, and negative if it is folded.
    worst = np.minimum(least / greatest, greatest / least).min()
    if worst > _STRAIGHT:
        mesh.setOrder(1)
    elif worst < _NEARLY_FOLDED:
        mesh.optimize("HighOrder")


def _periodic_nodes(gmsh: Any) -> list[list[list[int]]]:
    """For each periodic face, its nodes and their partners."""
    dim = gmsh.model.getDimension() - 1
    faces = []
    for _, tag in gmsh.model.getEntities(dim) if dim >= 0 else []:
        _, nodes, partners, _ = gmsh.model.mesh.getPeriodicNodes(dim, tag)
        if len(nodes):
            faces.append([nodes.tolist(), partners.tolist()])
    return faces


def _group_name(gmsh: Any, dim: int, tag: int) -> str:
    try:
        name = gmsh.model.getPhysicalName(dim, tag)
    except UnicodeDecodeError as error:
        name = error.object.decode("latin-1")
    return name.strip()  # MED pads its names


def _extract(gmsh: Any, by_element: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The open mesh: a description of its blocks and groups, and its arrays."""
    model = gmsh.model
    tags, points, _ = model.mesh.getNodes(returnParametricCoord=False)
    arrays = {"tags": tags, "points": points}
    blocks: list[dict[str, Any]] = []
    for dim, tag in model.getEntities():
        numbers = [tag] if by_element else model.getPhysicalGroupsForEntity(dim, tag)
        groups = [abs(int(number)) for number in numbers if number]
        kinds, elements, nodes = model.mesh.getElements(dim, tag)
        for kind, own, flat in zip(kinds, elements, nodes, strict=True):
            name, _, _, count, layout, _ = model.mesh.getElementProperties(kind)
            arrays[f"block{len(blocks)}"] = flat.reshape(-1, count)
            arrays[f"numbers{len(blocks)}"] = own
            blocks.append({"name": name, "dim": dim, "layout": list(layout), "groups": groups})
    known = {(block["dim"], number) for block in blocks for number in block["groups"]}
    if not by_element:
        known |= {(dim, abs(number)) for dim, number in model.getPhysicalGroups() if number}
    named = [(dim, tag, _group_name(gmsh, dim, tag)) for dim, tag in sorted(known)]
    return {"blocks": blocks, "groups": named, "periodic": _periodic_nodes(gmsh)}, arrays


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


def _including(path: str, folder: Path) -> str:
    """A script that includes another. gmsh then reads all of that one's last line, even if it has no line break."""
    quote = "'" if '"' in path else '"'
    lines = [f"Include {quote}{name}{quote};\n" for name in (path, f"{path}.opt") if Path(name).is_file()]
    (folder / "including.geo").write_bytes(os.fsencode("".join(lines)))
    return str(folder / "including.geo")


def _run(request: dict[str, Any], folder: Path) -> dict[str, Any]:
    import gmsh
    import numpy as np

    _start(gmsh, request)
    reply: dict[str, Any] = {}
    try:
        if request["cad"]:
            _import_cad(gmsh, request["path"], request["cad"])
        elif request["included"]:
            gmsh.open(_including(request["path"], folder))
        else:
            gmsh.option.setNumber("Mesh.ReadGroupsOfElements", int(not request["path"].endswith(".unv")))
            gmsh.open(request["path"])
        if request["script"]:
            reply["parameters"] = {name: list(gmsh.parser.getNumber(name)) for name in request["parameters"]}
            reply["factor"] = gmsh.option.getNumber("Mesh.ScalingFactor")
        if request["sizes"]:
            _set_sizes(gmsh, request["sizes"], request["sizes"]["unit"] * reply.get("factor", 1))
            _generate(gmsh)
            _follow_curves(gmsh)
        elif request["script"]:
            _generate(gmsh)
        description, arrays = _extract(gmsh, request["by_element"])
        reply |= description
        np.savez(folder / "arrays.npz", **arrays)
    except Exception as error:  # gmsh raises nothing more specific
        reply["error"] = str(error)
    try:
        return reply | {"log": gmsh.logger.get()}
    except UnicodeDecodeError as error:  # it quotes a name from the file
        return reply | {"log": [error.object.decode("latin-1")]}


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
