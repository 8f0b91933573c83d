"""The page, put together."""

from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from heatinv.analysis.record import ResultRecord
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report import plans, tables
from heatinv.report.answers import Answer, answer_for
from heatinv.report.choices import choice_rows
from heatinv.report.corner import draw_corner
from heatinv.report.derived import Face, draw_contributions, faces
from heatinv.report.facets import Outline
from heatinv.report.fit import draw_fit
from heatinv.report.placement import draw_placement
from heatinv.report.svg import inline
from heatinv.report.unknown import draw_unknown
from heatinv.version import __version__


class _Section(NamedTuple):
    """What the page shows of one unknown."""

    answer: Answer
    figure: Markup | None  # None for a constant, which stands in a table
    faces: list[tuple[Face, Markup | None]]  # each with its figure


def render(result: ResultRecord, problem: Problem, outline: Outline | None, folder: Path | None = None) -> str:
    """One HTML page that needs no other file, no script and no network.

    If the fit did not converge, the page says so first, and shows the state reached with no headline and no band.
    `folder` is where the backend's field files are, if it wrote any.
    """
    sections = [_section(result, name, problem, outline) for name in result.unknowns]
    answers = [section.answer for section in sections]
    contributions = tables.contribution_rows(result) if result.converged else {}
    contribution_figures = {
        name: inline(draw_contributions(result, name), f"The sources of the band of {name}")
        for name in contributions
        if f"{name}.contributions" in result.tables
    }
    corner = draw_corner(result) if result.converged else None
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_template("page.html")).render(
        style=Markup(_template("page.css")),
        version=__version__,
        result=result,
        plan=list(plans.sentences(result)),
        answers=answers,
        constants=[answer for answer in answers if not answer.unknown.axes],
        sections=sections,
        correlations=tables.strongest_correlations(result),
        corner_figure=corner and inline(corner, "The correlated constants, alone and in pairs"),
        contributions=contributions,
        contribution_figures=contribution_figures,
        fit_sentence=tables.fit_sentence(result, problem),
        fit_figure=inline(draw_fit(result), "The readings against the model, and the residuals"),
        sensors=tables.sensor_rows(result, problem),
        placement_figure=inline(draw_placement(result, problem, outline), "The sensors in the body"),
        layered=bool(problem.geometry.layers),
        several="several experiments" in problem.features,
        choices=choice_rows(result.choices, parts_of(problem)),
    )


def _section(result: ResultRecord, name: str, problem: Problem, outline: Outline | None) -> _Section:
    answer = answer_for(result, name, problem)
    figure = None
    if answer.unknown.axes:
        band = "with its 95 % band" if answer.has_band else "with no band"
        figure = inline(draw_unknown(result, name), f"{answer.label} {band}")
    drawn_faces = [
        (face, inline(face.figure, f"What follows from {name} at the surface") if face.figure else None)
        for face in faces(result, name, problem, outline)
    ]
    return _Section(answer, figure, drawn_faces)


def _template(name: str) -> str:
    return (files("heatinv.report") / "templates" / name).read_text(encoding="utf-8")
