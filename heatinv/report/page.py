"""The page, put together."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatinv.analysis.record import Film, ResultRecord
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report import plans, tables
from heatinv.report.answers import Answer, answer_for
from heatinv.report.assumptions import assumptions
from heatinv.report.choices import choice_rows
from heatinv.report.cooling import draw_quench, quench_sentences
from heatinv.report.corner import draw_corner
from heatinv.report.curves import Curve, without_band
from heatinv.report.derived import Face, draw_contributions, faces
from heatinv.report.facets import Outline
from heatinv.report.films import draw_film, film_row, film_words, pictures_of
from heatinv.report.fit import draw_fit
from heatinv.report.interactive.images import film_view, map_view
from heatinv.report.interactive.payload import Payload, View
from heatinv.report.interactive.records import curves_view, fit_view
from heatinv.report.interactive.solids import solid_view
from heatinv.report.mesh.shown import Shown, fields_in
from heatinv.report.mesh.snapshots import DPI, draw_snapshots, snapshot_words
from heatinv.report.pauses import collector_paused
from heatinv.report.placement import draw_placement
from heatinv.report.quench import quench_of
from heatinv.report.slices import Slices
from heatinv.report.svg import inline
from heatinv.report.templating import Plot, fill
from heatinv.report.unknown import draw_unknown
from heatinv.report.words import argument_units, labelled, unknown_label


class _Section(NamedTuple):
    """What the page shows of one unknown."""

    answer: Answer
    plot: Plot | None  # None for a constant, which stands in a table
    on_body: Plot | None
    quench: Plot | None
    faces: list[tuple[Face, Plot | None]]


class _Camera(NamedTuple):
    film: Film
    plot: Plot
    row: dict[str, str]


@collector_paused()
def render(result: ResultRecord, problem: Problem, outline: Outline | None, folder: Path | None = None) -> str:
    """One HTML page that needs no other file and no network, and can be read and printed without scripts.

    If the fit did not converge, the page says so first, and shows the state reached with no headline and no band.

    Args:
        problem: The one that was fitted.
        outline: The surface of the first experiment's mesh, if it has one.
        folder: Where the backend's field files are, if it wrote any.
    """
    return _Page(result, problem, outline, folder).render()


class _Page:
    def __init__(self, result: ResultRecord, problem: Problem, outline: Outline | None, folder: Path | None) -> None:
        self._result = result
        self._problem = problem
        self._outline = outline
        self._fields = fields_in(folder, result)
        self._payload = Payload()

    def render(self) -> str:
        result = self._result
        problem = self._problem
        # The views of the readings go first, so that many unknowns cannot leave them without room.
        fit_plot = self._fit_plot()
        cameras = [self._camera(film) for film in result.cameras.values()]
        sections = [self._section(name) for name in result.unknowns]
        answers = [section.answer for section in sections]
        contributions = tables.contribution_rows(result) if result.converged else {}
        corner = draw_corner(result) if result.converged else None
        return fill(
            "report.html",
            self._payload,
            result=result,
            test=problem.test,
            plan=list(plans.sentences(result)),
            answers=answers,
            constants=[answer for answer in answers if not answer.unknown.axes],
            sections=sections,
            temperature_plot=self._on_body(self._fields.temperature, "The temperature of the body"),
            fields_failure=self._fields.failure,
            correlations=tables.strongest_correlations(result),
            corner_plot=corner and Plot(inline(corner, "The correlated constants, alone and in pairs")),
            contributions=contributions,
            contribution_plots=dict(self._contribution_plots(list(contributions))),
            fit_sentence=tables.fit_sentence(result, problem),
            fit_plot=fit_plot,
            sensors=tables.sensor_rows(result),
            cameras=cameras,
            placement_plot=self._placement_plot(),
            assumed=assumptions(result, problem),
            degrees=argument_units(result)["T"],
            choices=choice_rows(result.choices, parts_of(problem)),
        )

    def _section(self, name: str) -> _Section:
        result = self._result
        answer = answer_for(result, name, self._problem)
        plot = None
        if answer.unknown.axes:
            band = "with its 95 % band" if answer.has_band else "with no band"
            svg = inline(draw_unknown(result, name), f"{answer.label} {band}")
            plot = Plot(svg, self._payload.add(self._unknown_view(answer)))
        on_body = self._on_body(dict(self._fields.maps).get(name), f"{answer.label} on the body")
        quench = quench_of(result, name, self._problem)
        quench_plot = None
        if quench:
            svg = inline(draw_quench(result, quench), "The boiling curve, the cooling curves and the cooling rates")
            quench_plot = Plot(svg, caption=" ".join(quench_sentences(result, quench)))
        drawn_faces = [
            (face, Plot(inline(face.figure, f"What follows from {name} at the surface")) if face.figure else None)
            for face in faces(result, name, self._problem, self._outline, quench=quench is not None)
        ]
        return _Section(answer, plot, on_body, quench_plot, drawn_faces)

    def _unknown_view(self, answer: Answer) -> View | None:
        """A failed fit gets none, as a view would not carry the figure's mark that it is no answer."""
        unknown = answer.unknown
        units = argument_units(self._result)
        if not self._result.converged:
            return None
        if len(unknown.axes) > 1:
            return map_view(Slices(unknown), units)
        ((argument, x),) = unknown.axes.items()
        curve = Curve(unknown.value, unknown.lower, unknown.upper) if answer.has_band else without_band(unknown.value)
        labels = labelled(argument, units[argument]), unknown_label(unknown)
        return curves_view(["estimate"], [x], [curve], labels, unknown.quantity)

    def _on_body(self, shown: Shown | None, description: str) -> Plot | None:
        if shown is None:
            return None
        dimension = shown.skin.points.shape[1]
        places = [(*sensor.at, 0, 0)[:dimension] for sensor in self._problem.sensor if sensor.at]
        sensors = np.reshape(places, (len(places), dimension))
        words = snapshot_words(shown, sensors, axisymmetric=self._problem.geometry.axisymmetric)
        svg = inline(draw_snapshots(shown, sensors), description, DPI)
        return Plot(svg, self._payload.add(solid_view(shown)), words)

    def _fit_plot(self) -> Plot | None:
        if not self._result.sensors:
            return None
        svg = inline(draw_fit(self._result), "The readings against the model, and the residuals")
        return Plot(svg, self._payload.add(fit_view(self._result)))

    def _camera(self, film: Film) -> _Camera:
        pictures = pictures_of(film)
        svg = inline(draw_film(pictures), f"The measured, modelled and residual images of {film.name}")
        return _Camera(film, Plot(svg, self._payload.add(film_view(pictures)), film_words(pictures)), film_row(film))

    def _contribution_plots(self, names: list[str]) -> Iterator[tuple[str, Plot]]:
        for name in names:
            if f"{name}.contributions" in self._result.tables:
                yield name, Plot(inline(draw_contributions(self._result, name), f"The sources of the band of {name}"))

    def _placement_plot(self) -> Plot | None:
        problem = self._problem
        if not (problem.geometry.layers or problem.sensor or self._outline):
            return None
        sentences = []
        if "several experiments" in problem.features:
            sentences.append("This is the first experiment.")
        if problem.geometry.layers and len(problem.sensor) > 1:
            sentences.append("Only x counts; the sensors are staggered to keep their names apart.")
        svg = inline(draw_placement(self._result, problem, self._outline), "The sensors in the body")
        return Plot(svg, caption=" ".join(sentences))
