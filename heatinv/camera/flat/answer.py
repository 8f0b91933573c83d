"""A map as a result has it: at the frames' times and the cells in view, with its band and its single figures."""

from dataclasses import replace

import numpy as np

from heatinv.analysis.bands import NORMAL
from heatinv.analysis.record import Derived, Recovered
from heatinv.camera.flat.figures import extreme, mean_over
from heatinv.camera.flat.inversion import Inversion
from heatinv.camera.flat.maps import Map, reported_cells
from heatinv.camera.flat.team import Team, pieces
from heatinv.model.protocols import Context


class Answer:
    """Ask for `figures` first: `recovered` turns the map's deviations into its band's upper limit."""

    def __init__(self, inversion: Inversion, found: Map, team: Team) -> None:
        assert found.deviation is not None
        problem = inversion.plate.problem
        (self._unknown,) = problem.unknowns.values()
        self._kind = inversion.plate.unknown.kind
        self._unit = problem.unit(self._kind)
        self._grid = inversion.grid
        self._found = found
        self._deviation = found.deviation
        self._team = team
        self._by_instants = pieces(len(found.value), found.value[0].size)

        self._axes = self._grid.axes_in_view
        self._instants: int | slice | np.ndarray = 0
        if "t" in self._unknown.of:
            self._axes = {"t": inversion.footage.times, **self._axes}
            instants = inversion.instants.of_frames
            is_one_run = instants[-1] - instants[0] == len(instants) - 1
            self._instants = slice(instants[0], None) if is_one_run else instants  # a slice copies nothing

        self._low, self._high = self._unknown.bounds or (-np.inf, np.inf)
        if self._kind != "flux":
            self._low = max(self._low, 0.0)
        is_hidden = ~reported_cells(inversion)

        def limit(own: slice) -> None:
            found.value[own].clip(self._low, self._high, out=found.value[own])
            found.value[own, is_hidden] = np.nan

        if is_hidden.any() or np.isfinite([self._low, self._high]).any():
            team.each(self._by_instants, limit)

    def _as_reported(self, values: np.ndarray) -> np.ndarray:
        rows, columns = self._grid.view
        return values[:, 0 if len(self._grid.centres) == 1 else rows, columns][self._instants]

    def figures(self, context: Context) -> dict[str, Derived]:
        name = self._unknown.name
        value = self._as_reported(self._found.value)
        deviation = self._as_reported(self._deviation)
        derived = {}
        for word, sign in (("highest", 1), ("lowest", -1)):
            own = extreme(value, deviation, self._axes, sign, self._unit, self._team)
            derived[f"{name}.{word}"] = replace(own, lower=max(own.lower, self._low), upper=min(own.upper, self._high))
        heat = self._found.heat
        half_width = NORMAL * self._found.heat_deviation
        unit = "J/m" if len(self._grid.centres) == 1 else "J"
        if not np.isnan(heat):
            derived[f"{name}.heat"] = Derived(heat, heat - half_width, heat + half_width, unit, {})
        for label, window in (self._unknown.means or {}).items():
            mean = mean_over(value, deviation, self._axes, window, self._unit)
            if mean is None:
                context.warn(f"The window '{label}' reaches beyond the range of '{name}', so it has no mean.")
            else:
                derived[f"{name}.mean.{label}"] = mean
        return derived

    def recovered(self) -> Recovered:
        value = self._found.value
        upper = self._deviation
        lower = self._team.scratch(upper.shape)  # nothing needs it after this

        def band(own: slice) -> None:
            half_widths = NORMAL * upper[own]
            np.maximum(value[own] - half_widths, self._low, out=lower[own])
            np.minimum(value[own] + half_widths, self._high, out=upper[own])

        self._team.each(self._by_instants, band)
        arguments = self._unknown.of
        order = [list(self._axes).index(argument) for argument in arguments]
        return Recovered(
            name=self._unknown.name,
            quantity=self._kind,
            unit=self._unit,
            axes={argument: self._axes[argument] for argument in arguments},
            value=self._as_reported(value).transpose(order),
            lower=self._as_reported(lower).transpose(order),
            upper=self._as_reported(upper).transpose(order),
        )
