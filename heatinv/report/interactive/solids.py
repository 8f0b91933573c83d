"""A field on a solid body, to turn with the mouse and step through in time."""

import numpy as np

from heatinv.analysis.prefixes import scale_for
from heatinv.report.facets import creases, joined
from heatinv.report.interactive.look import axis, colour_axis, layout
from heatinv.report.interactive.payload import Frames, Spec, View, plain
from heatinv.report.mesh.shown import Shown
from heatinv.report.style import MUTED
from heatinv.report.words import amount, labelled

_MOST_EDGES = 10_000  # a rough surface has as many as triangles, and they would hide it
_MOST_TICKS = 8  # along the longest side
_HEIGHT = 520  # pixels
_DISTANCE = 1.75  # of the eye, in the body's longest sizes
# Mostly ambient, so that a colour can be held against the scale.
_LIGHTING = {"ambient": 0.8, "diffuse": 0.3, "specular": 0, "fresnel": 0, "facenormalsepsilon": 0}


def solid_view(shown: Shown) -> View | None:
    """None for a plane body."""
    if not shown.is_solid:
        return None
    skin = shown.skin
    whole = (shown.body or shown.skin).points
    lengths = scale_for([whole.min(), whole.max()], "m")
    limits = shown.scale
    scale = scale_for([limits.vmin or 0, limits.vmax or 0], shown.title.unit)
    place = ", ".join(f"%{{{name}:,.4~r}}" for name in "xyz")
    surface = {
        "type": "mesh3d",
        **_by_coordinate(skin.points / lengths.factor),
        **dict(zip("ijk", skin.pieces.T.astype(np.uint32), strict=True)),
        "intensity": Frames(skin.values / scale.factor),
        "coloraxis": "coloraxis",
        "flatshading": True,
        "lighting": _LIGHTING,
        "hovertemplate": f"%{{intensity:,.4~r}} {plain(scale.unit)}<br>at ({place}) {lengths.unit}<extra></extra>",
    }
    edges = joined(creases((shown.body or shown.skin).corners)[:_MOST_EDGES]) / lengths.factor
    frame = {"type": "scatter3d", **_by_coordinate(edges), "mode": "lines", "hoverinfo": "skip"}
    frame["line"] = {"color": MUTED, "width": 2}

    sizes = np.ptp(whole, axis=0)
    scene: Spec = {}
    for name, size in zip("xyz", sizes, strict=True):
        ticks = max(round(_MOST_TICKS * size / sizes.max()), 2)
        scene[f"{name}axis"] = axis(labelled(name, "m"), lengths, nticks=ticks, showspikes=False)
    scene["aspectmode"] = "manual"
    scene["aspectratio"] = dict(zip("xyz", (sizes / sizes.max()).tolist(), strict=True))
    scene["camera"] = {"eye": dict(zip("xyz", (_DISTANCE * shown.eye).tolist(), strict=True))}
    title = {"text": plain(shown.title.in_unit(scale.unit)), "side": "right"}
    colours = colour_axis(shown.colours, limits, scale, title=title, len=0.7)
    plan = layout(_HEIGHT, scene=scene, coloraxis=colours, showlegend=False, margin={"l": 0, "r": 0, "t": 0, "b": 0})
    steps = tuple(f"t = {amount(time, 's', 4)}" for time in skin.times) if len(skin.times) > 1 else ()
    return View([surface, frame], plan, "Drag to turn it, and point to read values.", steps, shown.clearest)


def _by_coordinate(points: np.ndarray) -> Spec:
    return dict(zip("xyz", points.T.astype(np.float32), strict=True))
