"""Maps and films to zoom into, with a slider for time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import Normalize

from heatinv.analysis.prefixes import Scale, scale_for
from heatinv.analysis.strides import strided
from heatinv.report.field import colour_scale
from heatinv.report.films import RESIDUAL_COLOURS, Pictures
from heatinv.report.interactive.look import axis, colour_axis, layout
from heatinv.report.interactive.payload import Frames, Spec, View, plain
from heatinv.report.interactive.records import LONG
from heatinv.report.maps import NO_VALUE, VALUE_COLOURS
from heatinv.report.slices import Slices
from heatinv.report.words import Label, labelled, place_words, unknown_label

# Each value takes two bytes, so a view takes under two megabytes.
_MOST_VALUES = 900_000
# With a slider, the frames take what these pixels leave. The pixels are those of all a view's images.
_MOST_PIXELS = 30_000
_MOST_FRAMES = 200
_LEAST_ASPECT = 0.15  # a narrower image is stretched

# In pixels.
_MAP_HEIGHT = 420
_FILM_HEIGHT = 330
# The shares of a film's width that its three images have. Colour bars follow the second and the third.
_DOMAINS = ((0.0, 0.28), (0.3, 0.58), (0.69, 0.97))


def map_view(slices: Slices, units: Mapping[str, str]) -> View | None:
    """A slider steps through the time, or else the last argument. None for one map that is printed whole."""
    unknown = slices.unknown
    across, up = slices.plane
    if not slices.further and max(unknown.value.shape) <= LONG:
        return None
    stepped = slices.further[-1:]
    values = slices.through(slices.peak, [*stepped, up, across]).value
    if not stepped:
        values = values[None]
    frames, rows, columns = _kept(values.shape, slices.peak[stepped[0]] if stepped else 0, images=1)
    limits = colour_scale(slices)
    scale = scale_for([limits.vmin or 0, limits.vmax or 0], unknown.unit)
    fixed = {name: slices.peak[name] for name in slices.further[:-1]}
    title = unknown_label(unknown, f" at {place_words(unknown.axes, fixed, units)}" if fixed else "")

    labels = [labelled(name, units[name]) for name in (across, up)]
    lines = [unknown.axes[across][columns], unknown.axes[up][rows]]
    trace, plan = _image(0, title, values[frames, rows, columns], scale, labels, lines)
    plan["coloraxis"] = colour_axis(VALUE_COLOURS, limits, scale)
    whole = layout(_MAP_HEIGHT, plot_bgcolor=NO_VALUE, **plan)
    note = _thinning_words(values.shape, (frames, rows, columns))
    if not stepped:
        return View([trace], whole, note, is_zoom=True)
    indices = range(len(values))[frames]
    steps = tuple(place_words(unknown.axes, {stepped[0]: index}, units) for index in indices)
    return View([trace], whole, note, steps, indices.index(slices.peak[stepped[0]]))


def film_view(pictures: Pictures) -> View | None:
    """The measured, modelled and residual images, which zoom together."""
    shape = pictures.measured.shape
    has_slider = shape[0] > 1
    if not has_slider and max(shape) <= LONG:
        return None
    frames, rows, columns = _kept(shape, pictures.frame, images=3)
    measured = pictures.measured[frames, rows, columns].astype(float)
    model = pictures.model[frames, rows, columns].astype(float)
    labels = [pictures.label(pictures.across), pictures.label(pictures.up)]
    lines = [pictures.axes[pictures.across][columns], pictures.axes[pictures.up][rows]]

    traces = []
    whole = layout(_FILM_HEIGHT, plot_bgcolor=NO_VALUE, annotations=[])
    images: Sequence[tuple[np.ndarray, str, Normalize, str]] = (
        (measured, "coloraxis", pictures.scale, VALUE_COLOURS),
        (model, "coloraxis", pictures.scale, VALUE_COLOURS),
        (measured - model, "coloraxis2", pictures.residual_scale, RESIDUAL_COLOURS),
    )
    for place, (title, (values, key, limits, colours)) in enumerate(zip(pictures.titles, images, strict=True)):
        scale = Scale(1, title.unit)
        trace, plan = _image(place, title, values, scale, labels, lines, _DOMAINS[place])
        traces.append(trace | {"coloraxis": key})
        whole["annotations"] += plan.pop("annotations")
        whole |= plan
        whole[key] = colour_axis(colours, limits, scale, x=_DOMAINS[place][1], xpad=6)
    if pictures.up == "row":
        whole["yaxis"]["autorange"] = "reversed"
    note = _thinning_words(shape, (frames, rows, columns))
    if not has_slider:
        return View(traces, whole, note, is_zoom=True)
    indices = range(shape[0])[frames]
    steps = tuple(place_words(pictures.axes, {"t": index}, {"t": "s"}) for index in indices)
    return View(traces, whole, note, steps, indices.index(pictures.frame))


def _kept(shape: tuple[int, ...], frame: int, images: int) -> tuple[slice, slice, slice]:
    """Strides through frames, rows and columns that fit the page, and that meet this frame."""
    count = shape[0]
    most_values = _MOST_VALUES // images
    rows, columns = strided(shape[1:], max(_MOST_PIXELS // images, most_values // count))
    pixels = len(range(shape[1])[rows]) * len(range(shape[2])[columns])
    stride = math.ceil(count / min(most_values // pixels, _MOST_FRAMES))
    return slice(frame % stride, None, stride), rows, columns


def _thinning_words(shape: tuple[int, ...], kept: tuple[slice, ...]) -> str:
    frames, rows, columns = (len(range(size)[own]) for size, own in zip(shape, kept, strict=True))
    parts = []
    if (rows, columns) != shape[1:]:
        parts.append(f"{columns:,} × {rows:,} of {shape[2]:,} × {shape[1]:,} points")
    if frames < shape[0]:
        parts.append(f"{frames:,} of {shape[0]:,} frames")
    return f"This view holds {' and '.join(parts)}, so it may miss a small or brief peak." if parts else ""


def _image(
    place: int,
    title: Label,
    values: np.ndarray,
    scale: Scale,
    labels: Sequence[Label],
    lines: Sequence[np.ndarray],
    domain: tuple[float, float] = (0.0, 1.0),
) -> tuple[Spec, Spec]:
    """The trace and the part of the layout for one of a row of images. `values` is frames by up by across."""
    suffix = str(place + 1) if place else ""
    x_label, y_label = labels
    is_place = x_label.unit == y_label.unit
    ends = [line[[0, -1]] for line in lines]
    across = scale_for(ends if is_place else ends[0], x_label.unit)
    up = across if is_place else scale_for(ends[1], y_label.unit)
    read_out = f"{x_label.name} = %{{x:,.6~r}} {across.unit}, {y_label.name} = %{{y:,.6~r}} {up.unit}"
    trace = {
        "type": "heatmap",
        "x": lines[0] / across.factor,
        "y": lines[1] / up.factor,
        "z": Frames(np.divide(values, scale.factor, dtype=float)),
        "xaxis": f"x{suffix}",
        "yaxis": f"y{suffix}",
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": f"%{{z:,.4~r}} {plain(scale.unit)}<br>{read_out}<extra></extra>",
    }
    bare = {"showgrid": False, "zeroline": False, "constrain": "domain"}
    x_axis = axis(x_label, across, domain=domain, anchor=f"y{suffix}", **bare)
    y_axis = axis(y_label, up, anchor=f"x{suffix}", **bare)
    wide, tall = (float(np.ptp(own)) for own in ends)
    if place:
        x_axis["matches"] = "x"
        y_axis |= {"matches": "y", "title": {"text": ""}, "showticklabels": False}
    elif is_place and min(wide, tall) > _LEAST_ASPECT * max(wide, tall):
        y_axis["scaleanchor"] = "x"
    heading = {"text": plain(title.in_unit(scale.unit)), "showarrow": False, "xanchor": "left", "yanchor": "bottom"}
    heading |= {"xref": f"x{suffix} domain", "yref": f"y{suffix} domain", "x": 0, "y": 1}
    return trace, {f"xaxis{suffix}": x_axis, f"yaxis{suffix}": y_axis, "annotations": [heading]}
