"""A Result as figures, for a script or a notebook."""

import io
from functools import partial

from markupsafe import Markup
from matplotlib.figure import Figure

from heatinv.analysis.record import ResultRecord
from heatinv.errors import InputError
from heatinv.report.films import draw_film, pictures_of
from heatinv.report.fit import draw_fit
from heatinv.report.svg import inline
from heatinv.report.unknown import draw_unknown

_CELL = Markup('{}<pre>{}</pre><div style="max-width: 56em; font-family: sans-serif">{}</div>')
_FAILED = Markup("<p><strong>No answer: the fit failed. This is only the best state that it reached.</strong></p>")


def figure_of(result: ResultRecord, name: str | None) -> Figure:
    """The figure of an unknown; without a name, of the sensors against the model, or else of the first camera."""
    if name is not None:
        figure = draw_unknown(result, name)
    elif result.sensors:
        figure = draw_fit(result)
    elif result.cameras:
        figure = draw_film(pictures_of(next(iter(result.cameras.values()))))
    else:
        raise InputError("the result has no sensor and no camera to plot; name an unknown")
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
    if result.sensors:
        figures.append(inline(draw_fit(result), "The sensors"))
    figures += [inline(draw_film(pictures_of(film)), name) for name, film in result.cameras.items()]
    banner = "" if result.converged else _FAILED
    return str(_CELL.format(banner, repr(result), Markup().join(figures)))
