"""A camera's frames beside the model's: measured, modelled and residual images."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from heatinv.analysis.record import Film
from heatinv.analysis.strides import rising, strided
from heatinv.report import style
from heatinv.report.maps import VALUE_COLOURS, colour_bar, draw_map, value_scale
from heatinv.report.style import AXIS_ROOM, COLOURS, HALF, INK, LEFT, TITLE_ROOM, Box, heading, legend, panel
from heatinv.report.thinning import thin, typical
from heatinv.report.words import Label, amount, counted, difference, difference_unit, labelled, place_words

RESIDUAL_COLOURS = "RdBu_r"
_PIXEL_NUMBERS = ("row", "column")  # the axes of a view that has no coordinates
# The scale of residuals holds so many times the noise, and this share of the pixels.
_NOISE_SHOWN = 3
_PERCENT_SHOWN = 99.5

# In inches. The first two images share a colour bar.
_IMAGE = Box(LEFT, TITLE_ROOM, 2.15, 2.15)
_IMAGE_LEFTS = (LEFT, 3.25, 6.2)
_PLOT_HEIGHT = 1.6
_ROW_GAP = 0.15


class Pictures(NamedTuple):
    """A film as images of shape (frames, up, across), on rising axes. A line of pixels is one image, against time."""

    film: Film
    across: str
    up: str
    axes: dict[str, np.ndarray]
    measured: np.ndarray
    model: np.ndarray
    frame: int  # the one with the most to see
    scale: Normalize
    residual_scale: Normalize

    def label(self, name: str) -> Label:
        return labelled(name, _unit(name))

    @property
    def titles(self) -> list[Label]:
        unit = self.film.unit
        return [labelled("Measured", unit), labelled("Model", unit), labelled("Residual", difference_unit(unit))]


def pictures_of(film: Film) -> Pictures:
    """Its images are views of the film's own arrays."""
    axes = {"t": film.times, **film.axes}
    index = rising(axes.values())
    axes = {name: line[order] for (name, line), order in zip(axes.items(), index, strict=True)}
    measured = film.measured[index]
    model = film.model[index]

    kept = strided(measured.shape)
    sample = measured[kept].astype(float)
    residuals = np.abs(sample - model[kept])
    reach = np.fmax(_NOISE_SHOWN * film.noise, typical(residuals, _PERCENT_SHOWN)) or 1.0
    # The model's, as a pixel that was missed by the mask would set the colours of all the others.
    scales = value_scale(model[kept], logarithmic=False), Normalize(-reach, reach)
    if len(film.axes) == 1:
        return Pictures(film, "t", next(iter(film.axes)), axes, measured.T[None], model.T[None], 0, *scales)
    by_frame = model[kept].reshape(len(sample), -1)
    contrast = np.nan_to_num(np.fmax.reduce(by_frame, axis=1) - np.fmin.reduce(by_frame, axis=1))
    frame = int(np.argmax(contrast)) * kept[0].step
    up, across = film.axes
    return Pictures(film, across, up, axes, measured, model, frame, *scales)


def draw_film(pictures: Pictures) -> Figure:
    """The three images of one frame; and, in time, one pixel and the misfit of each frame."""
    box = _IMAGE
    if pictures.across != "t":
        box = box.fitted(*(float(np.ptp(pictures.axes[name])) for name in (pictures.across, pictures.up)))
    images_height = TITLE_ROOM + box.height + AXIS_ROOM
    has_history = len(pictures.film.times) > 1
    plots_top = images_height + _ROW_GAP + TITLE_ROOM
    figure = style.new_figure(plots_top + _PLOT_HEIGHT + AXIS_ROOM if has_history else images_height)
    _draw_images(figure, box, pictures)
    if has_history:
        _draw_histories(figure, plots_top, pictures.film)
    return figure


def _draw_images(figure: Figure, box: Box, pictures: Pictures) -> None:
    x = pictures.axes[pictures.across]
    y = pictures.axes[pictures.up]
    rows, columns = strided(pictures.measured.shape[1:])
    measured = pictures.measured[pictures.frame, rows, columns].astype(float)
    model = pictures.model[pictures.frame, rows, columns].astype(float)
    images = (
        (measured, pictures.scale, VALUE_COLOURS),
        (model, pictures.scale, VALUE_COLOURS),
        (measured - model, pictures.residual_scale, RESIDUAL_COLOURS),
    )
    for left, title, (values, scale, colours) in zip(_IMAGE_LEFTS, pictures.titles, images, strict=True):
        place = box._replace(left=left)
        y_label = pictures.label(pictures.up) if left == LEFT else ""
        axes = panel(figure, place, pictures.label(pictures.across), y_label, grid=False)
        # Each block's most striking pixel would make the noise look larger than it is.
        mesh = draw_map(axes, x[columns], y[rows], values.T, scale, colours, keep_extremes=False)
        if pictures.up == "row":  # As the camera shows it.
            axes.invert_yaxis()
        title_text = heading(axes, title)
        if left != LEFT:
            colour_bar(figure, mesh, place, title, title_text, pointed=False)


def _draw_histories(figure: Figure, top: float, film: Film) -> None:
    kept = strided(film.measured.shape)
    model = film.model[kept].astype(float)
    measured = film.measured[kept].astype(float)
    is_read = np.isfinite(measured - model)
    change = np.nan_to_num(np.fmax.reduce(model) - np.fmin.reduce(model)) * is_read.mean(axis=0)
    in_sample = np.unravel_index(np.argmax(change), change.shape)
    pixel = {name: int(index) * own.step for name, index, own in zip(film.axes, in_sample, kept[1:], strict=True)}
    at_pixel: tuple[slice | int, ...] = (slice(None), *pixel.values())

    box = Box(LEFT, top, HALF, _PLOT_HEIGHT)
    axes = panel(figure, box, labelled("t", "s"), labelled("One pixel", film.unit))
    (read,) = axes.plot(*thin(film.times, film.measured[at_pixel]), color=COLOURS[0], linewidth=2.8, alpha=0.35)
    (line,) = axes.plot(*thin(film.times, film.model[at_pixel]), color=COLOURS[0], linewidth=1.1)
    axes.margins(x=0)
    place = place_words(film.axes, pixel, {name: _unit(name) for name in pixel})
    legend(axes, [(read, place), (line, "model")])

    squares = np.where(is_read, measured - model, 0).reshape(len(model), -1) ** 2
    counts = is_read.reshape(len(model), -1).sum(axis=1)
    misfits = np.sqrt(squares.sum(axis=1) / np.where(counts, counts, np.nan))
    y_label = labelled("Misfit", difference_unit(film.unit))
    axes = panel(figure, box._replace(left=style.column_left(1)), labelled("t", "s"), y_label)
    (line,) = axes.plot(*thin(film.times[kept[0]], misfits), color=COLOURS[1], linewidth=1.1)
    entries: list[style.Entry] = [(line, "of each frame (rms)")]
    if film.noise > 0:
        axes.axhline(film.noise, color=INK, linestyle=":", linewidth=1.1)
        entries.append((Line2D([], [], color=INK, linestyle=":", linewidth=1.1), "noise"))
    axes.margins(x=0)
    axes.set_ylim(0, 1.2 * np.fmax.reduce([*misfits, film.noise], initial=0) or 1)
    legend(axes, entries)


def film_words(pictures: Pictures) -> str:
    """The caption."""
    film = pictures.film
    if pictures.across == "t":
        return "The line of pixels against time. Grey pixels were left out."
    when = f"The frame at {amount(film.times[pictures.frame], 's', 6)}. " if len(film.times) > 1 else ""
    return f"{when}Grey pixels were left out. In a good fit the residual is an even speckle."


def film_row(film: Film) -> dict[str, str]:
    """The cells of a camera's table."""
    causes = [f"{counted(count, 'reading')} ({cause})" for cause, count in film.left_out.items() if count]
    has_noise = film.noise > 0
    return {
        "pixels": " × ".join(f"{count:,}" for count in reversed(film.measured.shape[1:])),
        "misfit": difference(film.misfit, film.unit, 2),
        "noise": difference(film.noise, film.unit, 2) if has_noise else "–",
        "ratio": f"{film.misfit / film.noise:,.2f}" if has_noise else "–",
        "left_out": ", ".join(causes) or "none",
    }


def _unit(axis: str) -> str:
    if axis in _PIXEL_NUMBERS:
        return ""
    return "s" if axis == "t" else "m"
