"""Draws the README's picture from the wall example. Run `python -m examples.draw` in the repository's root."""

from pathlib import Path

from matplotlib.figure import Figure

import heatinv
from examples.make_logs import wall_flux


def picture() -> Figure:
    result = heatinv.run(Path(__file__).parent / "wall" / "case.toml")
    q, figure = result["q"], Figure(figsize=(8.4, 2.5), layout="constrained")
    logged, found = figure.subplots(1, 2)
    logged.plot(result.times, result.sensors["TC1"].measured, ".", color="#c8551b", markersize=2.5)
    logged.set(title="Logged, 2 mm inside a steel wall", ylabel="°C")
    found.fill_between(q.axes["t"], q.lower / 1e3, q.upper / 1e3, color="#a9cbe8", label="95 % band")
    found.plot(q.axes["t"], q.value / 1e3, color="#1667ab", linewidth=1, label="estimate")
    found.plot(q.axes["t"], wall_flux(q.axes["t"]) / 1e3, "k", dashes=(1, 3), linewidth=1.5, label="truth")
    found.set(title="Recovered: the flux into its face", ylabel="kW/m²")
    found.legend(frameon=False, fontsize="small", loc="upper right", borderaxespad=0)
    for axes in figure.axes:
        axes.set_xlabel("t (s)")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    picture().savefig(Path(__file__).parents[1] / "docs" / "wall.png", dpi=100)
