"""The page, put together."""

from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from heatinv.analysis.record import ResultRecord
from heatinv.problem.problem import Problem
from heatinv.report import tables
from heatinv.report.choices import choice_rows
from heatinv.report.derived import draw_contributions, faces
from heatinv.report.fit import draw_fit
from heatinv.report.placement import Outline, draw_placement
from heatinv.report.plans import sentences
from heatinv.report.svg import inline
from heatinv.report.unknown import draw_unknown
from heatinv.report.words import argument_units
from heatinv.version import __version__


def render(result: ResultRecord, problem: Problem, outline: Outline | None) -> str:
    """One HTML page that needs no other file, no script and no network."""
    templates = files(__package__) / "templates"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    about = {name: tables.about(unknown, problem, argument_units(result)) for name, unknown in result.unknowns.items()}
    functions = [
        (about[name], unknown, inline(draw_unknown(result, name), f"{about[name]['label']} with its 95 % band"))
        for name, unknown in result.unknowns.items()
        if unknown.axes
    ]
    return environment.from_string((templates / "page.html").read_text(encoding="utf-8")).render(
        style=Markup((templates / "page.css").read_text(encoding="utf-8")),
        version=__version__,
        result=result,
        answers=list(about.values()),
        constants=[about[name] for name, unknown in result.unknowns.items() if not unknown.axes],
        functions=functions,
        resolution={name: list(tables.resolution_sentences(result, name)) for name in result.unknowns},
        derived=[
            (name, face, face.figure and inline(face.figure, f"What follows from {name} at the surface"))
            for name in result.unknowns
            for face in faces(result, name, problem, outline)
        ],
        contributions=tables.contribution_rows(result),
        sources={
            name: inline(draw_contributions(result, name), f"The sources of the band of {name}")
            for name in result.unknowns
            if f"{name}.contributions" in result.tables
        },
        plan=list(sentences(result)),
        layered=bool(problem.geometry.layers),
        several="several experiments" in problem.features,
        correlations=tables.strongest_correlations(result),
        fit_sentence=tables.fit_sentence(result, problem),
        fit=inline(draw_fit(result), "The readings against the model, and the residuals"),
        sensors=tables.sensor_rows(result, problem),
        placement=inline(draw_placement(result, problem, outline), "The sensors in the body"),
        choices=choice_rows(result.choices),
    )
