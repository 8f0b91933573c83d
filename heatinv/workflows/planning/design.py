"""What a test would give, from its nominal values and its noise level alone."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.model.protocols import Context
from heatinv.problem.synthetic import with_noise
from heatinv.problem.uncertain import separated
from heatinv.workflows.assembly import assemble
from heatinv.workflows.pipeline import Options, Source, as_case, new_context, working_on
from heatinv.workflows.planning.candidates import Within
from heatinv.workflows.planning.information import informative_windows
from heatinv.workflows.planning.nominal import Figures, against_nominal, noiseless_fit, planned
from heatinv.workflows.planning.placement import with_best_sensors
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins

# Without noise, a 95 % band should hold nearly all of the nominal curve. This leaves room for a miss at a kink.
_LEAST_COVERAGE = 0.9


def design(
    case: Source,
    *,
    sensors: int | None = None,
    within: Within | None = None,
    noise: float | None = None,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Result:
    """Predict the bands of a test that has not been made: the result of noiseless readings of the nominal values.

    Args:
        case, backend, strategy, options, comm, allow_commands: As in `run`. Each unknown needs a `nominal` value.
        sensors: Use only the best so many temperature sensors: of the case's own, or of points `within`.
        within: Where sensors may be placed: a region's name, or [low, high] in metres for each coordinate.
        noise: The standard deviation, in K, for the temperature sensors that state none.

    Returns:
        A result like that of `run`. Its `findings["design"]` holds each unknown's `half_width` and `bias`, the chosen
        `sensors`, and the most informative time `windows` in seconds.

    Example:
        plan = heatinv.design(problem, sensors=2, within="wall", noise=0.1)
        print(plan.findings["design"]["sensors"])
    """
    context = new_context(comm, allow_commands)
    return designed(as_case(case, context.ranks, backend, strategy, options), context, sensors, within, noise)


def designed(case: Case, context: Context, sensors: int | None, within: Within | None, noise: float | None) -> Result:
    """`design`, in a context that the caller has made."""
    if within is not None and sensors is None:
        raise InputError("`within` says where to place sensors, so give their number in `sensors` too")
    with working_on(case, context):
        problem = with_noise(planned(case.problem), noise)
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=True)
        if sensors is not None:
            problem = with_best_sensors(problem, sensors, within, plugins, context)
        problem, uncertain_inputs = separated(problem)
        found = noiseless_fit(problem, plugins, context)
        if found.estimate and found.estimate.covariance is None:
            raise InputError("gives no band, so there is none to predict; use another", ("solver", "strategy"))
        result = assemble(found, uncertain_inputs, plugins, context)
        figures, nominal_curves = against_nominal(found, result)
    findings: dict[str, Any] = {
        "unknowns": {name: {"half_width": own["half_width"], "bias": own["error"]} for name, own in figures.items()}
    }
    if sensors is not None:
        findings["sensors"] = {one.name: list(one.at) for one in problem.sensor if one.at and one.use == "fit"}
    windows, information_tables = informative_windows(found)
    if windows:
        findings["windows"] = windows
    return replace(
        result,
        tables={**result.tables, **nominal_curves, **information_tables},
        findings={**result.findings, "design": findings},
        warnings=(*result.warnings, *_misses(figures)),
    )


def _misses(figures: Figures) -> Iterator[str]:
    for name, own in figures.items():
        if own["coverage"] < _LEAST_COVERAGE:
            yield (
                f"Even without noise, the band of '{name}' misses its nominal value at "
                f"{100 - 100 * own['coverage']:.0f} % of the points. The sensors or the basis cannot follow it: "
                "add sensors, or raise its `size`."
            )
