"""What a test would give, from its nominal values and its noise level alone."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.model.protocols import Context
from heatinv.problem.experiments import blocks_of
from heatinv.problem.synthetic import with_noise
from heatinv.problem.uncertain import separated
from heatinv.workflows.assembly import assemble
from heatinv.workflows.fitting import Fit
from heatinv.workflows.pipeline import Options, Source, as_case, new_context, working_on
from heatinv.workflows.planning.candidates import Within
from heatinv.workflows.planning.nominal import against_nominal, noiseless_fit, planned
from heatinv.workflows.planning.placement import with_best_sensors
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins

_SHARE = 0.8  # of the information, which the window holds
_COLUMNS_AT_ONCE = 16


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

    With `sensors`, only the best so many are used: of the case's own, or of points `within` a region, given by its
    name or as [low, high] for each coordinate. `findings["design"]` holds them, and the most informative time window.
    The other arguments are those of `simulate` and `run`.
    """
    context = new_context(comm, allow_commands)
    return designed(as_case(case, context.ranks, backend, strategy, options), context, sensors, within, noise)


def designed(case: Case, context: Context, sensors: int | None, within: Within | None, noise: float | None) -> Result:
    if within is not None and sensors is None:
        raise InputError("`within` says where to place sensors, so give their number in `sensors` too")
    with working_on(case, context):
        problem = with_noise(planned(case.problem), noise)
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=True)
        if sensors is not None:
            problem = with_best_sensors(problem, sensors, within, plugins, context)
        problem, doubts = separated(problem)
        found = noiseless_fit(problem, plugins, context)
        result = assemble(found, doubts, plugins, context)
        figures, tables = against_nominal(found, result)
    findings: dict[str, Any] = {
        "unknowns": {name: {"half_width": own["half_width"], "bias": own["error"]} for name, own in figures.items()}
    }
    if sensors is not None:
        findings["sensors"] = {one.name: list(one.at) for one in problem.sensor if one.at and one.use == "fit"}
    if (information := _information(found)) is not None:
        for label, (rows, _) in blocks_of(problem).items():
            if len(times := found.problem.readings.times[rows]) > 1 and (own := information[rows]).sum() > 0:
                findings.setdefault("windows", {})[label] = _shortest(times, own / own.sum())
                table = {"t": times, "share": np.cumsum(own) / information.sum()}
                tables["design.information" + f".{label}" * bool(label)] = table
    missed = [
        f"Even without noise, the band of '{name}' misses its nominal value at {100 - 100 * own['coverage']:.0f} % of "
        "the points. The sensors or the basis cannot follow it: add sensors, or raise its `size`."
        for name, own in figures.items()
        if own["coverage"] < 0.9
    ]
    return replace(
        result,
        tables={**result.tables, **tables},
        findings={**result.findings, "design": findings},
        warnings=(*result.warnings, *missed),
    )


def _information(fit: Fit) -> np.ndarray | None:
    """How much each time's readings tell of the unknowns that do not depend on time.

    That is the fall in the log-determinant of their covariance C with the readings' weight: gᵀ C⁻¹ g, for the
    change g that the readings make in them.
    """
    parameters, linear = fit.model.parameters, fit.linear
    if linear is None or not fit.problem.transient:
        return None
    lasting = [np.arange(parameters.size)[parameters.slices[n]] for n, own in parameters.bases.items() if not own.time]
    windows = linear.covariance.windows
    targets = reduce(np.intersect1d, [held for held, _ in windows], np.concatenate([np.zeros(0, int), *lasting]))
    if not len(targets):
        return None
    crossed = np.zeros((parameters.size, len(targets)))
    for held, root in windows:
        crossed[held] = root @ root[np.isin(held, targets)][np.argsort(held[np.isin(held, targets)])].T
    sizes = np.sqrt(np.diagonal(crossed[targets]))
    values, vectors = np.linalg.eigh(crossed[targets] / np.outer(sizes, sizes))
    kept = values > 1e-13 * values.max()
    whitened = crossed / sizes @ (vectors[:, kept] / np.sqrt(values[kept]))
    return sum(
        ((linear.jacobian.apply(block) * linear.reciprocal_noise[:, :, None]) ** 2).sum(axis=(1, 2))
        for block in np.array_split(whitened, kept.sum() // _COLUMNS_AT_ONCE + 1, axis=1)
    )  # type: ignore[return-value]


def _shortest(times: np.ndarray, shares: np.ndarray) -> list[float]:
    total = np.cumsum(shares)
    ends = np.searchsorted(total, total - shares + _SHARE)
    starts = np.flatnonzero(ends < len(times))
    best = starts[np.argmin(times[ends[starts]] - times[starts])]
    return [float(times[best]), float(times[ends[best]])]
