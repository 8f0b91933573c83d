"""The one way through: Problem, Model, Estimate, Result."""

import hashlib
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from heatinv.capabilities import Refinable, Spatial, WritesFields
from heatinv.case.load import Case, load_case
from heatinv.diagnostics import check_start, residual_warnings
from heatinv.errors import ComputationError, InputError, suggest
from heatinv.inversion.bands import correlations, output_axes, recover
from heatinv.inversion.surfaces import surface_tables
from heatinv.parallel import Ranks
from heatinv.problem.problem import Problem
from heatinv.protocols import Context, Estimate, Model
from heatinv.registry import GROUPS, Entry, choose, installed
from heatinv.result import Live, Result, Trace

type Source = Problem | Case | str | PathLike[str]
type Options = Mapping[str, Mapping[str, Any]]

_MOST_REFINEMENTS = 6


def run(
    case: Source,
    *,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Result:
    """Estimate the unknowns of a Problem, a Case or a case file.

    `options` holds each plugin's options under its name. `comm` is an mpi4py communicator; by default all the
    ranks that were launched together share the work. `allow_commands` lets a .geo script run commands.
    """
    context = Context(Ranks.world() if comm is None else Ranks(comm), allow_commands)
    return solve(as_case(case, context.ranks, backend, strategy, options), context, inverse=True)


def simulate(
    case: Source,
    *,
    backend: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Result:
    """Compute what the sensors read in a problem that has no unknowns. The arguments are those of `run`."""
    context = Context(Ranks.world() if comm is None else Ranks(comm), allow_commands)
    return solve(as_case(case, context.ranks, backend, None, options), context, inverse=False)


def build_model(case: Source, *, backend: str | None = None, options: Options | None = None, comm: Any = None) -> Model:
    """A backend's Model of a problem, for those who want its numbers themselves. The arguments are those of `run`."""
    context = Context(Ranks.world() if comm is None else Ranks(comm))
    case = as_case(case, context.ranks, backend, None, options)
    entry = choose(case.problem, case.backend, None, inverse=False)[0]
    return entry.plugin.build(case.problem, entry.options(case.options.get(entry.name, {})), context)


def as_case(source: Source, ranks: Ranks, backend: str | None, strategy: str | None, options: Options | None) -> Case:
    """The case, with the caller's choices in place of its own."""
    if not isinstance(source, Problem | Case | str | PathLike):
        raise InputError(f"the case should be a Problem, a Case or a path; got {source!r:.60}")
    if not isinstance(backend, str | None) or not isinstance(strategy, str | None):
        raise InputError("`backend` and `strategy` should be plugins' names")
    if not isinstance(options or {}, Mapping) or not all(isinstance(own, Mapping) for own in (options or {}).values()):
        raise InputError('`options` holds each plugin\'s options under its name, as in {"galerkin": {"degree": 3}}')
    if isinstance(source, Problem):
        case = Case(source)
    else:
        case = source if isinstance(source, Case) else ranks.from_first(lambda: load_case(source))
    options = options or {}
    merged = {name: {**case.options.get(name, {}), **options.get(name, {})} for name in {*case.options, *options}}
    return replace(case, backend=backend or case.backend, strategy=strategy or case.strategy, options=merged)


def solve(case: Case, context: Context, *, inverse: bool) -> Result:
    origin = case._origin
    if origin:
        context.inputs += [origin.path, *origin.files.paths]
        context.warnings += list(dict.fromkeys(origin.files.warnings))
    # The matrices are small, so threads only cost time; and under MPI they would fight the ranks for cores.
    with origin.named_in_errors() if origin else nullcontext(), threadpool_limits(1, "blas"):
        _check_task(case.problem, inverse)
        return _solve(case, context)


def _check_task(problem: Problem, inverse: bool) -> None:
    if not problem.sensor:
        raise InputError("there is no sensor; add a [[sensor]] table with its position in `at`")
    if not inverse:
        for quantity in problem.quantities.values():
            if quantity.unknown:
                raise InputError("is unknown. Give it a value to simulate, or estimate it with `run`", quantity.key)
        return
    if not problem.unknowns:
        raise InputError('nothing is unknown. Mark a value with { unknown = "NAME" }, or use `simulate`')
    for index, sensor in enumerate(problem.sensor):
        if sensor.use == "fit" and not problem.readings.fitted[:, index].any():
            source = "a `column` of [data] with readings in its time window" if problem.transient else "a `value`"
            raise InputError(f'has no readings. Give it {source}, or set use = "check"', ("sensor", index))
    if not problem.readings.fitted.any():
        raise InputError('every sensor has use = "check", so there is nothing to fit', ("sensor",))


def _solve(case: Case, context: Context) -> Result:
    problem, readings = case.problem, case.problem.readings
    backend, strategy = choose(problem, case.backend, case.strategy, inverse=bool(problem.unknowns))
    for entry, asked in ((backend, case.backend), (strategy, case.strategy)):
        first = next(iter(installed(entry.role).values())) if entry and not asked else None
        if entry and first and first.name != entry.name and first.fault:
            context.warn(f"The {entry.role} '{entry.name}' was used, as '{first.name}' cannot be: {first.fault}.")
    known = [name for role in GROUPS for name in installed(role)]
    for name in case.options:
        if name not in known:
            raise InputError(f"is no installed plugin. {suggest(name, known)}", ("solver", name))
    options = {entry: entry.options(case.options.get(entry.name, {})) for entry in (backend, strategy) if entry}
    for name in sorted(case.options.keys() - {entry.name for entry in options}):
        context.warn(f"The options under [solver.{name}] had no effect, as that plugin was not used.")
    context.warnings += readings.warnings
    context.build = lambda variation: backend.plugin.build(variation, options[backend], context)
    model = first_model(problem, strategy, options.get(strategy) if strategy else None, context)
    for name in problem.unknowns:
        output_axes(problem, model, name)

    estimate: Estimate | None = None
    coefficients, noise, earlier = np.zeros(0), readings.noise, list(context.warnings)
    for attempt in range(_MOST_REFINEMENTS + 1):
        if strategy:
            # What a coarser model's fit warned of need not hold for this one.
            context.warnings[:] = earlier
            estimate = _estimate(strategy, problem, model, options[strategy], context)
            # Ranks on unlike processors could differ in the last bits, and then in their decisions.
            estimate = context.ranks.from_first(lambda found=estimate: found)  # type: ignore[misc]
            coefficients, noise = estimate.coefficients, np.broadcast_to(estimate.noise, readings.values.shape)
        if attempt == _MOST_REFINEMENTS:
            context.warn("The model was still being refined when the limit on refinements was reached.")
        elif isinstance(model, Refinable) and (finer := model.refine(coefficients, _per_sensor(problem, noise))):
            model = finer
            continue
        break

    predicted = model.predict(coefficients)
    if not np.isfinite(predicted[readings.active]).all():
        raise ComputationError("the model gave readings that are not finite. Check the sizes and units of the values")
    unknowns, tables = {}, {}
    if estimate:
        if not estimate.converged:
            raise ComputationError(" ".join(["the fit did not converge.", *context.warnings[len(earlier) :]]))
        with context.progress("Computing the bands"):
            unknowns = {name: recover(problem, model, estimate, name) for name in problem.unknowns}
        with context.progress("Computing the surface temperatures"):
            tables = dict(surface_tables(problem, model, estimate)) | dict(estimate.tables)
        for warning in [*check_start(problem, predicted), *residual_warnings(problem, predicted, noise)]:
            context.warn(warning)
    choices = {"backend": dict(model.choices)}
    if estimate:
        bases = model.parameters.bases
        sizes = {name: {axis.argument: axis.size for axis in basis.axes} for name, basis in bases.items()}
        choices |= {"strategy": dict(estimate.choices), "basis_size": sizes}
    return Result(
        title=problem.title,
        temperature_unit=problem.temperature_unit,
        backend=backend.name,
        strategy=strategy.name if strategy else None,
        converged=True,
        times=readings.times if problem.transient else None,
        unknowns=unknowns,
        sensors=_traces(problem, predicted, _per_sensor(problem, noise)),
        correlations=correlations(model, estimate) if estimate else {},
        tables=tables,
        warnings=tuple(context.warnings),
        choices=choices,
        timings=dict(context.timings),
        inputs=context.ranks.from_first(lambda: _hashes(context.inputs)),
        _live=Live(
            problem,
            context.ranks,
            model.outline if isinstance(model, Spatial) else None,
            partial(model.write_fields, coefficients) if isinstance(model, WritesFields) else None,
        ),
    )


def first_model(problem: Problem, strategy: Entry | None, options: Any, context: Context) -> Model:
    """The backend's model, on the strategy's own bases if it has any."""
    model = context.build(problem)
    if not strategy or not hasattr(strategy.plugin, "bases"):
        return model
    bases = strategy.plugin.bases(problem, model, options, context)
    values = {
        place.key: replace(problem.unknowns[name], basis=basis)
        for name, basis in bases.items()
        for place in model.parameters.places[name]
    }
    return context.build(problem.with_values(values)) if values else model


def _estimate(strategy: Entry, problem: Problem, model: Model, options: Any, context: Context) -> Estimate:
    try:
        return strategy.plugin.solve(problem, model, options, context)
    except InputError as error:
        # The shared fit does not know whose option it is.
        key = ("solver", strategy.name, *error.key) if error.key == ("weight",) else error.key
        raise InputError(error.message, key, error.source) from None


def _per_sensor(problem: Problem, noise: np.ndarray) -> np.ndarray:
    """The root mean square over each sensor's window."""
    active = problem.readings.active
    return np.sqrt(np.where(active, noise**2, 0).sum(axis=0) / np.maximum(active.sum(axis=0), 1))


def _traces(problem: Problem, predicted: np.ndarray, noise: np.ndarray) -> dict[str, Trace]:
    readings = problem.readings
    return {
        str(sensor.name): Trace(
            name=str(sensor.name),
            quantity=sensor.quantity,
            # Behind a gain, a reading is in the instrument's own unit.
            unit=problem.unit(sensor.quantity) if sensor.gain in (1, -1) else "",
            use=sensor.use,
            measured=readings.values[:, index],
            model=np.where(readings.active[:, index], predicted[:, index], np.nan),
            noise=float(noise[index]),
        )
        for index, sensor in enumerate(problem.sensor)
    }


def _hashes(paths: list[Path]) -> dict[str, str]:
    hashes = {}
    for path in dict.fromkeys(path.absolute() for path in paths):
        # A case given through a pipe cannot be read twice.
        if path.is_file():
            with path.open("rb") as file:
                hashes[path.name if path.name not in hashes else str(path)] = hashlib.file_digest(
                    file, "sha256"
                ).hexdigest()
    return hashes
