"""A Result as figures, for a script or a notebook."""

import io
from functools import partial

from markupsafe import Markup
from matplotlib.figure import Figure

from heatinv.analysis.record import ResultRecord
from heatinv.report import draw_fit, draw_unknown
from heatinv.report.svg import inline


def figure_of(result: ResultRecord, name: str | None) -> Figure:
    figure = draw_fit(result) if name is None else draw_unknown(result, name)
    # A notebook draws a figure by itself only after pyplot has been used.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    figure.savefig(stream := io.BytesIO(), format="png")
    return stream.getvalue()


def as_html(result: ResultRecord) -> str:
    figures = [inline(draw_unknown(result, name), name) for name, unknown in result.unknowns.items() if unknown.axes]
    figures.append(inline(draw_fit(result), "The sensors"))
    page = Markup('<pre>{}</pre><div style="max-width: 56em; font-family: sans-serif">{}</div>')
    return str(page.format(repr(result), Markup().join(figures)))
