"""A comparison as a page, and as a few lines for a terminal."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from markupsafe import Markup

from heatinv.report.comparison.figures import Table, misfit_tables, unknown_tables
from heatinv.report.comparison.members import Group, Member, groups_of, shared_sensors
from heatinv.report.comparison.overlays import (
    MOST_BANDS,
    MOST_MAPS,
    Overlay,
    draw_constants,
    draw_maps,
    draw_quenches,
    function_overlays,
    sensor_overlay,
    surface_overlay,
)
from heatinv.report.curves import DASHES, look
from heatinv.report.interactive.payload import Payload
from heatinv.report.pauses import collector_paused
from heatinv.report.quench import SURFACE, Quench, quench_of
from heatinv.report.style import COLOURS
from heatinv.report.svg import inline
from heatinv.report.templating import Plot, fill
from heatinv.report.words import argument_units, function_name, quantity_name

MOST_RESULTS = len(COLOURS) * len(DASHES)  # that can each have a look of their own
MARK = "<!-- Written by heatinv compare -->"  # tells a page that may be replaced from a file of the user's
_BORDERS = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "double"}


class _Section(NamedTuple):
    title: str
    subtitle: str
    tables: list[Table]
    plots: list[Plot]


@collector_paused()
def render_comparison(members: Sequence[Member]) -> str:
    """One HTML page like a report's. The results must have converged, and share their unit of temperature."""
    payload = Payload()
    quenches = _quenches(members)
    sections = [_unknown_section(group, payload, has_quench=bool(quenches)) for group in groups_of(members)]
    if quenches:
        sections.append(_quench_section(quenches))
    overlays = [sensor_overlay(name, owners) for (name, _), owners in shared_sensors(members).items()]
    plots = [_plot(overlay, payload) for overlay in overlays if overlay]
    tables = misfit_tables(members)
    if plots or tables:
        sections.append(_Section("Sensors", "", tables, plots))
    keys = [f"{_BORDERS[look(own.number)['linestyle']]} {look(own.number)['color']}" for own in members]
    values = {"members": members, "keys": keys, "sections": sections, "most_bands": MOST_BANDS}
    return fill("comparison.html", payload, mark=Markup(MARK), **values)


def comparison_lines(members: Sequence[Member]) -> Iterator[str]:
    """The tables of the unknowns, and which results have warnings."""
    for group in groups_of(members):
        yield function_name(group.unknown)
        for table in unknown_tables(group):
            yield from (f"  {line}" for line in table.lines())
            yield ""
    for member in members:
        if member.result.warnings:
            yield f"Warning: {member.label} has warnings of its own ({len(member.result.warnings)}); see the page."


def _plot(overlay: Overlay, payload: Payload) -> Plot:
    across, up = overlay.labels
    return Plot(inline(overlay.draw(), f"{up.name} against {across.name}"), payload.add(overlay.view()))


def _unknown_section(group: Group, payload: Payload, *, has_quench: bool) -> _Section:
    unknown = group.unknown
    units = argument_units(group.members[0].result)
    plots = []
    if not unknown.axes:
        plots.append(Plot(inline(draw_constants(group), f"{unknown.name} in each result, with its 95 % band")))
    if len(unknown.axes) > 1:
        words = "The cuts below pass through the clearest point of the first map, or the nearest point of each grid."
        if len(group.members) > MOST_MAPS:
            words = f"The first {MOST_MAPS} maps. {words}"
        plots.append(Plot(inline(draw_maps(group, units), f"The maps of {unknown.name}"), caption=words))
    overlays = function_overlays(group, units) if unknown.axes else []
    surface = None if has_quench else surface_overlay(group, units["T"])
    plots += [_plot(overlay, payload) for overlay in (*overlays, surface) if overlay]
    return _Section(function_name(unknown), quantity_name(unknown.quantity).capitalize(), unknown_tables(group), plots)


def _quenches(members: Sequence[Member]) -> list[tuple[Member, Quench]]:
    """The first of each result, whatever its unknown is called, so that a flux can be held against a coefficient."""
    found = []
    for member in members:
        own = [quench_of(member.result, name) for name in member.result.unknowns]
        found += [(member, quench) for quench in own if quench][:1]
    return found


def _quench_section(quenches: Sequence[tuple[Member, Quench]]) -> _Section:
    degrees = argument_units(quenches[0][0].result)["T"]
    svg = inline(draw_quenches(quenches, degrees), "The boiling curves, the cooling curves and the cooling rates")
    sentences = ["The cooling curves are the model’s, at the surface."]
    for member, quench in quenches:
        if quench.coolings[0].name != SURFACE:
            sentences.append(f"That of {member.label} is at {quench.coolings[0].name}.")
        if len(quench.boiling) != 1:
            sentences.append(f"The boiling curve of {member.label} is only in its own report.")
    return _Section("The quench", "", [], [Plot(svg, caption=" ".join(sentences))])
