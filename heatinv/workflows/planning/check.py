"""Whether a case can be run, with what, and about how long that would take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from heatinv.io.case.load import Case
from heatinv.model.capabilities import Spatial
from heatinv.model.joint import parts_with_models
from heatinv.model.protocols import Context
from heatinv.problem.problem import Problem
from heatinv.problem.task import check_task
from heatinv.problem.uncertain import separated
from heatinv.workflows.pipeline import Options, Source, as_case, new_context, working_on
from heatinv.workflows.pixels import with_pixels
from heatinv.workflows.planning.cost import SPREAD, likely_seconds
from heatinv.workflows.routes import FLAT, on_flat_path
from heatinv.workflows.selection import Plugins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from heatinv.camera.flat.skin import Skin


_MOST_NAMED = 6  # uncertain inputs


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """What `check` found in a valid case."""

    title: str
    backend: str
    strategy: str | None  # None if nothing is unknown
    readings: int  # that would be fitted
    coefficients: Mapping[str, int | None]  # of each unknown; None without readings, on which the count depends
    uncertain: tuple[str, ...]
    seconds: tuple[float, float] | None  # the range of the computing time: a third of the estimate to three times it
    warnings: tuple[str, ...]
    _body: tuple[Problem, Mapping[str, np.ndarray], Any] = field(repr=False)

    def plot(self) -> "Figure":
        """A matplotlib figure of the body and its sensors; of several experiments, the first."""
        from heatinv.report.placement import draw_body

        return draw_body(*self._body)

    def __repr__(self) -> str:
        lines = [
            f"{self.title}: the case is valid." if self.title else "The case is valid.",
            f"  Backend: {self.backend}",
        ]
        if self.strategy:
            sizes = ", ".join(_with_size(name, size) for name, size in self.coefficients.items())
            readings = f"{self.readings:,}" if self.readings else "none yet, which does for `design` and `simulate`"
            lines += [f"  Strategy: {self.strategy}", f"  Unknown: {sizes}", f"  Readings: {readings}"]
        if self.uncertain:
            unnamed = len(self.uncertain) - _MOST_NAMED
            more = f" and {unnamed} more" if unnamed > 0 else ""
            lines.append(f"  Uncertain: {', '.join(self.uncertain[:_MOST_NAMED])}{more}")
        if self.seconds:
            least, most = self.seconds
            least, likely, most = (float(f"{seconds:.1g}") for seconds in (least, np.sqrt(least * most), most))
            lines.append(f"  Computing time: about {likely:,g} s (from {least:,g} to {most:,g} s)")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def _with_size(name: str, size: int | None) -> str:
    if not size:
        return name
    return f"{name} ({size:,} coefficients)" if size > 1 else f"{name} (1 coefficient)"


def check(
    case: Source,
    *,
    timing: bool = True,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Check:
    """Validate a case, its files and its mesh without estimating anything; raises InputError as `run` would.

    `timing` makes two passes through the model, to tell what a run costs. The other arguments are those of `run`.
    """
    context = new_context(comm, allow_commands)
    return checked(as_case(case, context.ranks, backend, strategy, options), context, timing=timing)


def checked(case: Case, context: Context, *, timing: bool) -> Check:
    with working_on(case, context):
        flat = on_flat_path(case, context, partial(_checked_flat, case, context, timing=timing))
        if flat:
            return flat
        case, _ = with_pixels(case, context)
        problem, inputs = separated(case.problem)
        readings = problem.readings
        has_readings = bool(np.isfinite(readings.values).any())
        check_task(problem, inverse=bool(problem.unknowns) and has_readings)
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=bool(problem.unknowns))
        start = perf_counter()
        model = plugins.first_model(problem, context)
        seconds = None
        if timing and (has_readings or not problem.unknowns):
            likely = context.ranks.gather(likely_seconds(problem, model, perf_counter() - start, inputs))[0]
            seconds = likely / SPREAD, likely * SPREAD
        part, own = next(iter(parts_with_models(problem, model).values()))
        parameters = model.parameters
        guesses = {
            name: basis.values(parameters.guess[parameters.slices[name]], {})
            for name, basis in parameters.bases.items()
            if not basis.axes
        }
        return Check(
            title=problem.title,
            backend=plugins.backend.name,
            strategy=plugins.strategy.name if plugins.strategy else None,
            readings=int(readings.fitted.sum()),
            coefficients={name: basis.size if has_readings else None for name, basis in parameters.bases.items()},
            uncertain=tuple(one.name for one in inputs),
            seconds=seconds,
            warnings=(*context.warnings, *readings.warnings),
            _body=(part, guesses, own.outline() if isinstance(own, Spatial) else None),
        )


def _checked_flat(case: Case, context: Context, skin: "Skin | None", *, timing: bool) -> Check:
    """It reads the whole film, so that a damaged frame is found."""
    from heatinv.camera.flat.inversion import Inversion
    from heatinv.camera.flat.plate import Plate
    from heatinv.camera.flat.team import Team
    from heatinv.workflows import flat

    problem, inputs = separated(case.problem)
    check_task(problem, inverse=True)
    inversion = Inversion(Plate(problem, skin), Team(context.ranks), context)
    likely = flat.likely_seconds(inversion, len(inputs))
    readings = len(inversion.footage.times) * inversion.footage.usable.size - inversion.left_out.total()
    return Check(
        title=problem.title,
        backend=FLAT,
        strategy=FLAT,
        readings=readings,
        coefficients=dict.fromkeys(problem.unknowns),
        uncertain=tuple(one.name for one in inputs),
        seconds=(likely / SPREAD, likely * SPREAD) if timing else None,
        warnings=(*context.warnings, *flat.warnings_of_the_film(inversion)),
        _body=(problem, {}, flat.outline(problem, skin)),
    )
