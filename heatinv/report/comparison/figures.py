"""The tables of a comparison: a row for each result, a column for each derived figure, and their spread."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatinv.analysis.prefixes import Scale, scale_for
from heatinv.analysis.record import Derived, Recovered, ResultRecord
from heatinv.analysis.strides import thinned
from heatinv.analysis.summary import extremes, figure_texts, further_figures, has_sampled_extremes, rounded
from heatinv.report.comparison.members import Group, Member, shared_sensors
from heatinv.report.quench import SURFACE, quench_of
from heatinv.report.words import difference_unit, labelled, short

_MOST_COLUMNS = 3  # of figures with their intervals, that fit across a page or a terminal
_LONGEST_LABEL = 32  # characters, on a terminal
_NONE = "–"


class Table(NamedTuple):
    """Its numbers are as a terminal shows them."""

    headings: list[str]
    rows: list[tuple[Member, list[str]]]
    spread: list[tuple[str, list[str]]]  # the difference of two results, or the mean and deviation of more

    def lines(self) -> Iterator[str]:
        rows = [(member.label, cells) for member, cells in self.rows]
        grid = [[short(label, _LONGEST_LABEL), *cells] for label, cells in [("", self.headings), *rows, *self.spread]]
        first, *widths = (max(map(len, column)) for column in zip(*grid, strict=True))
        for label, *cells in grid:
            yield "  ".join([label.ljust(first), *map(str.rjust, cells, widths)])


def unknown_tables(group: Group) -> list[Table]:
    figures = [dict(_figures(member.result, member.result[group.unknown.name])) for member in group.members]
    return _tables(group.members, figures)


def misfit_tables(members: Sequence[Member]) -> list[Table]:
    """Of the sensors that several results have read."""
    figures: dict[int, dict[str, Derived]] = {}
    for (name, unit), owners in shared_sensors(members).items():
        for member in owners:
            misfit = member.result.sensors[name].misfit
            if np.isfinite(misfit):
                figures.setdefault(member.number, {})[f"misfit of {short(name)}"] = _bare(misfit, difference_unit(unit))
    read = [member for member in members if member.number in figures]
    return [table._replace(spread=[]) for table in _tables(read, [figures[member.number] for member in read])]


def _figures(result: ResultRecord, unknown: Recovered) -> Iterator[tuple[str, Derived]]:
    if not unknown.axes:
        yield unknown.name, Derived(float(unknown.value), float(unknown.lower), float(unknown.upper), unknown.unit, {})
    elif np.isfinite(thinned(unknown).value).any():
        remark = " of a sample" if has_sampled_extremes(result, unknown) else ""
        yield from ((f"{word}{remark}", figure) for word, figure in extremes(result, unknown).items())
    yield from further_figures(result, unknown.name).items()
    quench = quench_of(result, unknown.name)
    for cooling in quench.coolings[:2] if quench else ():
        place = "the surface" if cooling.name == SURFACE else short(cooling.name)
        yield f"greatest cooling rate of {place}", _bare(cooling.rates.max(), "K/s")


def _bare(value: float, unit: str) -> Derived:
    """A figure without an interval, to three digits."""
    return Derived(float(f"{value:.3g}"), np.nan, np.nan, unit, {})


def _tables(members: Sequence[Member], figures: Sequence[Mapping[str, Derived]]) -> list[Table]:
    """Figures share a column only if they share their unit, as a heat may be per metre in one result alone."""
    keys = dict.fromkeys((words, figure.unit) for own in figures for words, figure in own.items())
    columns = []
    for words, unit in keys:
        found = [own[words] if words in own and own[words].unit == unit else None for own in figures]
        columns.append(_column(words, unit, found))
    spread = {1: [], 2: ["second minus first"]}.get(len(members), ["mean", "standard deviation"])
    tables = []
    for start in range(0, len(columns), _MOST_COLUMNS):
        headings, *rows = map(list, zip(*columns[start : start + _MOST_COLUMNS], strict=True))
        of_members = list(zip(members, rows, strict=False))
        tables.append(Table(headings, of_members, list(zip(spread, rows[len(members) :], strict=False))))
    return tables


def _column(words: str, unit: str, figures: Sequence[Derived | None]) -> list[str]:
    """The heading, a cell for each result, and two more for their spread."""
    values = np.array([figure.value for figure in figures if figure])
    scale = scale_for(values, unit)
    cells = [" ".join(figure_texts(figure, scale)).rstrip() if figure else _NONE for figure in figures]
    values = values / scale.factor
    spread = [_NONE, _NONE]
    if len(figures) == 2 and figures[0] and figures[1]:
        spread[0] = _change(figures[0], figures[1], scale)
    elif len(values) > 1:
        deviation = float(values.std(ddof=1))
        spread = [rounded(values.mean(), deviation), rounded(float(f"{deviation:.2g}"), deviation)]
    return [labelled(words, scale.unit), *cells, *spread]


def _change(first: Derived, second: Derived, scale: Scale) -> str:
    """To the last digit that the narrower interval gives a meaning."""
    change = second.value - first.value
    half_width = min(first.upper - first.lower, second.upper - second.lower) / 2
    text, _ = figure_texts(Derived(change, change - half_width, change + half_width, first.unit, {}), scale)
    return f"+{text}" if change > 0 else text
