"""Filling the templates. Everything that is not Markup is escaped, so a user's text stays text."""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from heatinv.report.findings import finding
from heatinv.report.interactive.payload import Payload, plotly_script
from heatinv.report.words import typeset
from heatinv.version import __version__


class Plot(NamedTuple):
    """A figure of the page."""

    svg: Markup
    view: int | None = None  # the number of its interactive form in the page's Payload
    caption: str = ""


def fill(template: str, payload: Payload, **values: Any) -> str:
    """A whole page. It carries scripts only if it has views."""
    scripts = None
    if payload.views:
        scripts = {
            "views": payload.views,
            "numbers": Markup(payload.numbers()),
            "plotly": Markup(plotly_script()),
            "own": Markup(_source("views.js")),
        }
    style = Markup(_source("page.css"))
    return _environment().get_template(template).render(style=style, scripts=scripts, version=__version__, **values)


@cache
def _environment() -> Environment:
    """It compiles a template only when a page includes it, so a page pays only for the sections that it has."""
    environment = Environment(
        loader=FunctionLoader(_source), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"finding": finding, "typeset": typeset}
    return environment


def _source(name: str) -> str:
    return (files("heatinv.report") / "templates" / name).read_text(encoding="utf-8")
