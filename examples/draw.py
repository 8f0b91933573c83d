"""Draws the pictures of the recipes. Run `python -m examples.draw` in the repository's root.

Each function takes an example's result. It draws the readings on the left, and the answer beside its truth on the
right.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import heatinv
from examples import make_film, make_flash, make_logs, make_material_logs

EXAMPLES = Path(__file__).parent
RECIPES = EXAMPLES.parent / "docs" / "recipes"
SIZE = (8.4, 2.5)  # inches
READING_COLOURS = ("#c8551b", "#6b4c9a")
ESTIMATE_COLOUR = "#1667ab"
BAND_COLOUR = "#a9cbe8"
TRUTH_STYLE = {"color": "black", "dashes": (1, 3), "linewidth": 1.5, "label": "truth"}
LEGEND_STYLE = {"frameon": False, "fontsize": "small", "borderaxespad": 0}


def two_panels() -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=SIZE, layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, left, right


def draw_readings(axes: Axes, along: np.ndarray, readings: Mapping[str, np.ndarray]) -> None:
    for (label, values), colour in zip(readings.items(), READING_COLOURS, strict=False):
        axes.plot(along, values, ".", color=colour, markersize=2.5, label=label)
    if len(readings) > 1:
        axes.legend(markerscale=3, handletextpad=0, **LEGEND_STYLE)


def draw_curve(axes: Axes, found: heatinv.Recovered, truth: Callable, unit_size: float = 1) -> None:
    """An unknown of one argument, in multiples of `unit_size`."""
    (along,) = found.axes.values()
    axes.fill_between(along, found.lower / unit_size, found.upper / unit_size, color=BAND_COLOUR, label="95 % band")
    axes.plot(along, found.value / unit_size, color=ESTIMATE_COLOUR, linewidth=1, label="estimate")
    axes.plot(along, truth(along) / unit_size, **TRUTH_STYLE)
    axes.legend(**LEGEND_STYLE)


def draw_constants(axes: Axes, result: heatinv.Result, truths: Mapping[str, float], labels: list[str]) -> None:
    """Each constant as a share of its truth. A label is a format for its value."""
    for row, (name, label) in enumerate(zip(truths, labels, strict=True)):
        found = result[name]
        lower, value, upper = 100 * np.ravel([found.lower, found.value, found.upper]) / truths[name]
        axes.hlines(row, lower, upper, color=BAND_COLOUR, linewidth=8, label="95 % band")
        axes.plot(value, row, "o", color=ESTIMATE_COLOUR, label="estimate")
        axes.text(98.05, row, label.format(found.value.item()), verticalalignment="center")
    axes.axvline(100, **TRUTH_STYLE)
    axes.set(xlim=(98, 102), xticks=range(98, 103), xlabel="% of the true value")
    axes.set(ylim=(len(truths) - 0.3, -0.9), yticks=[])
    axes.spines["left"].set_visible(False)
    handles, names = axes.get_legend_handles_labels()
    once_each = dict(zip(names, handles, strict=True))
    axes.legend(once_each.values(), once_each, loc="upper right", **LEGEND_STYLE)


def measured(result: heatinv.Result, labels: Mapping[str, str]) -> dict[str, np.ndarray]:
    """The readings of the sensors that `labels` names, under those labels."""
    return {label: result.sensors[name].measured for name, label in labels.items()}


def wall(result: heatinv.Result) -> Figure:
    figure, logged, found = two_panels()
    draw_readings(logged, result.times, measured(result, {"TC1": "2 mm deep"}))
    logged.set(title="Logged, 2 mm inside a steel wall", xlabel="t (s)", ylabel="°C")
    draw_curve(found, result["q"], make_logs.wall_flux, unit_size=1e3)
    found.set(title="Recovered: the flux into its face", xlabel="t (s)", ylabel="kW/m²")
    return figure


def quench(result: heatinv.Result) -> Figure:
    figure, logged, found = two_panels()
    draw_readings(logged, result.times, measured(result, {"TC1": "on the axis", "TC2": "1 mm deep"}))
    logged.set(title="Logged in a steel bar", xlabel="t (s)", ylabel="°C")
    draw_curve(found, result["h"], make_logs.quench_htc, unit_size=1e3)
    found.set(title="Recovered: the coefficient h(T)", xlabel="surface temperature (°C)", ylabel="kW/(m²·K)")
    return figure


def weld(result: heatinv.Result) -> Figure:
    figure, logged, found = two_panels()
    x, y, readings = np.loadtxt(EXAMPLES / "weld" / "points.csv", delimiter=",", skiprows=1, unpack=True)
    is_near = y == y.min()
    draw_readings(logged, 1e3 * x[is_near], {"4 mm from the seam": readings[is_near], "8 mm": readings[~is_near]})
    logged.set(title="Logged as the torch passes", xlabel="x (mm), with the torch at 20", ylabel="°C")
    draw_constants(found, result, make_material_logs.WELD, ["P = {:.1f} W", "r = {:.6f} m"])
    found.set(title="Recovered: the arc's power and radius")
    return figure


def cell(result: heatinv.Result) -> Figure:
    figure, logged, found = two_panels()
    draw_readings(logged, result.times, measured(result, {"Side": "side", "Cap": "cap"}))
    logged.set(title="Logged on a cell's can", xlabel="t (s)", ylabel="°C")
    draw_curve(found, result["P"], make_material_logs.cell_power)
    found.set(title="Recovered: the heat released inside", xlabel="t (s)", ylabel="W")
    return figure


def casting(result: heatinv.Result) -> Figure:
    figure, logged, found = two_panels()
    draw_readings(logged, result.times, measured(result, {"Casting": "casting", "Mould": "mould"}))
    logged.set(title="Logged on both sides of the gap", xlabel="t (s)", ylabel="°C")
    draw_curve(found, result["h"], make_material_logs.casting_htc, unit_size=1e3)
    found.set(title="Recovered: the gap's coefficient", xlabel="t (s)", ylabel="kW/(m²·K)")
    return figure


def building(result: heatinv.Result) -> Figure:
    figure, logged, found = two_panels()
    draw_readings(logged, result.times / 3600, measured(result, {"Face": "inner face", "Joint": "behind the brick"}))
    logged.set(title="Logged in an insulated brick wall", xlabel="t (h)", ylabel="°C", ylim=(16.5, 21.5))
    draw_constants(found, result, make_material_logs.BUILDING, ["brick\n{:.3f} W/(m·K)", "insulation\n{:.4f} W/(m·K)"])
    found.set(title="Recovered: two conductivities")
    return figure


def tile(result: heatinv.Result) -> Figure:
    """The frame of the second burst."""
    instant = 1.6  # s
    film = result.cameras["camera"]
    q = result["q"]
    figure = Figure(figsize=SIZE, layout="constrained")
    filmed, found, true = figure.subplots(1, 3, sharey=True)

    frame = film.measured[np.abs(film.times - instant).argmin()]
    image = filmed.pcolormesh(1e3 * film.axes["x"], 1e3 * film.axes["y"], frame, cmap="inferno")
    figure.colorbar(image, ax=filmed, label="°C", shrink=0.75)
    filmed.set(title=f"Filmed at {instant} s", ylabel="y (mm)")

    index = np.abs(q.axes["t"] - instant).argmin()
    fluxes = {found: q.value[:, :, index].T, true: make_film.SCENE.flux()[index]}
    for axes, flux in fluxes.items():
        image = axes.pcolormesh(1e3 * q.axes["x"], 1e3 * q.axes["y"], flux / 1e6, vmin=0, vmax=3)
    figure.colorbar(image, ax=[found, true], label="MW/m²", shrink=0.75)
    found.set(title="Recovered flux")
    true.set(title="True flux")
    for axes in (filmed, found, true):
        axes.set(xlabel="x (mm)", aspect="equal")
    return figure


def flash(result: heatinv.Result) -> Figure:
    figure, logged, found = two_panels()
    draw_readings(logged, result.times, measured(result, {"Detector": "detector"}))
    logged.plot(result.times, result.sensors["Detector"].model, color=ESTIMATE_COLOUR, linewidth=1)
    logged.set(title="Logged behind the disc, and the fit", xlabel="t (s)", ylabel="V")
    draw_constants(found, result, {"k": make_flash.CONDUCTIVITY}, ["k = {:.2f} W/(m·K)"])
    found.set(title="Recovered: the conductivity")
    return figure


PICTURES = {draw.__name__: draw for draw in (wall, quench, weld, cell, casting, building, tile, flash)}


def main() -> None:
    for name, draw in PICTURES.items():
        path = RECIPES / f"{name}.png"
        draw(heatinv.run(EXAMPLES / name / "case.toml")).savefig(path, dpi=100)
        # A palette makes the file far smaller.
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    main()
