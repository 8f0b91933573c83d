"""A Result as figures, for a script or a notebook."""

import io
from functools import partial

from markupsafe import Markup
from matplotlib.figure import Figure

from heatinv.analysis.record import ResultRecord
from heatinv.report.fit import draw_fit
from heatinv.report.svg import inline
from heatinv.report.unknown import draw_unknown

_CELL = Markup('{}<pre>{}</pre><div style="max-width: 56em; font-family: sans-serif">{}</div>')
_FAILED = Markup("<p><strong>No answer: the fit failed. This is only the best state that it reached.</strong></p>")


def figure_of(result: ResultRecord, name: str | None) -> Figure:
    """The figure of an unknown; without a name, of the readings against the model."""
    figure = draw_fit(result) if name is None else draw_unknown(result, name)
    # A notebook draws a figure by itself only after pyplot has been used.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()


def as_html(result: ResultRecord) -> str:
    """The summary and the main figures, for a notebook's cell."""
    figures = [inline(draw_unknown(result, name), name) for name, unknown in result.unknowns.items() if unknown.axes]
    figures.append(inline(draw_fit(result), "The sensors"))
    banner = "" if result.converged else _FAILED
    return str(_CELL.format(banner, repr(result), Markup().join(figures)))
