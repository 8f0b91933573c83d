"""The offline part: from a case to all that a stream needs."""

import tomllib
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.analysis.bands import coverage, output_axes
from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.io.datafile import read_log
from heatinv.io.hashing import hashes
from heatinv.io.output.record import plain
from heatinv.model.capabilities import HasStateSpace, Refinable, StateSpace
from heatinv.model.protocols import Context, Model
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import CHANGING, Problem
from heatinv.problem.uncertain import separated
from heatinv.problem.values import Table
from heatinv.version import __version__
from heatinv.workflows.pipeline import Options, Source, as_case, new_context, working_on
from heatinv.workflows.realtime.prepared import Prepared
from heatinv.workflows.realtime.protocol import Streaming
from heatinv.workflows.selection import Plugins


def prepare(
    case: Source,
    *,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Prepared:
    """Do beforehand all that a linear problem's estimate needs, except for the readings.

    The arguments are those of `run`. The strategy is `sequential` by default, or `regional` for a steady problem.
    """
    context = new_context(comm, allow_commands)
    return prepare_case(as_case(case, context.ranks, backend, strategy, options), context)


def prepare_case(case: Case, context: Context) -> Prepared:
    with working_on(case, context):
        # What is amiss in the case's own log says nothing of the readings to come.
        context.warnings.clear()
        _check(case.problem)
        problem, doubts = separated(case.problem)
        if doubts:
            context.warn("A stream's bands leave out the uncertain inputs; `run` shows what they add.")
        name = case.strategy or ("sequential" if problem.transient else "regional")
        plugins = Plugins.of(replace(case, problem=problem, strategy=name), context, inverse=True)
        backend, strategy, options = plugins.backend, plugins.strategy, plugins.options["strategy"]
        if strategy is None or not isinstance(strategy.plugin, Streaming):
            raise InputError(f"'{name}' needs the whole record; use sequential or regional", ("solver", "strategy"))
        model = _refined(problem, plugins.first_model(problem, context))
        if not isinstance(model, HasStateSpace):
            raise InputError(f"'{backend.name}' offers no state-space form; use another", ("solver", "backend"))
        system = model.state_space()
        stored = strategy.plugin.prepare(problem, model, system, options, context)
        arrays = {f"strategy/{key}": np.asarray(array) for key, array in stored.items()}
        loads = _known_loads(model, system, arrays)
        unknowns = [_outputs(problem, model, name, number, arrays) for number, name in enumerate(problem.unknowns)]
    header = {
        "heatinv": __version__,
        "title": problem.title,
        "backend": backend.name,
        "strategy": strategy.name,
        "inputs": context.ranks.from_first(lambda: hashes(context.inputs)),
        "temperature_unit": problem.temperature_unit,
        "transient": problem.transient,
        "start": problem.initial.time if problem.initial else None,
        "end": problem.readings.times[-1],
        "step": np.median(np.diff(np.union1d(problem.start, problem.readings.times))) if problem.transient else None,
        "sensors": [
            {
                key: getattr(sensor, key)
                for key in ("name", "quantity", "noise", "relative_noise", "start", "end", "use")
            }
            | {"column": sensor.column or sensor.name}
            for sensor in problem.sensor
        ],
        **loads,
        "unknowns": unknowns,
        "data": context.ranks.from_first(lambda: _data_settings(case)),
        "warnings": context.warnings,
    }
    # Ranks on unlike processors could differ in the last bits.
    header, arrays = context.ranks.from_first(lambda: (plain(header), arrays))
    return Prepared(header, arrays, context.ranks)


def _check(problem: Problem) -> None:
    if found := sorted(problem.features & {"time constants", "several experiments"}):
        raise InputError(f"a case with {' or '.join(found)} cannot be prepared. Use `run`")
    if not problem.unknowns or not any(sensor.use == "fit" for sensor in problem.sensor):
        raise InputError("there is nothing to estimate; the case needs an unknown and a sensor to fit")
    if found := sorted(problem.features & (CHANGING | {"unknown properties"})):
        raise InputError(f"only a linear problem can be prepared, and this one has {' and '.join(found)}. Use `run`")


def _refined(problem: Problem, model: Model) -> Model:
    """The true loads are still to come, so judge the discretisation under ramps that would cause the whole signal."""
    readings = problem.readings
    has_readings = np.isfinite(readings.values).any(axis=0) | np.isfinite(readings.noise).any(axis=0)
    noise = np.where(has_readings, readings.rough_noise, np.nan)
    for _ in range(4):
        parameters = model.parameters
        trial, rest = parameters.guess.copy(), model.predict(parameters.guess)
        for name, span in parameters.slices.items():
            basis, probe = parameters.bases[name], np.zeros(parameters.size)
            ramp = (basis.time.sites - basis.time.breaks[0]) / basis.time.length if basis.time else np.ones(1)
            probe[span] = np.repeat(ramp, basis.space.size)
            response = np.abs(model.predict(parameters.guess + probe) - rest) / readings.span(readings.values)
            trial += probe / max(response.max(), 1e-100)
        if not isinstance(model, Refinable) or not (finer := model.refine(trial, noise)):
            break
        model = finer
    return model


def _known_loads(model: Model, system: StateSpace, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Store the system under the known loads: first the constant one with the guesses, then columns, then the rest."""
    parameters, loads = model.parameters, np.eye(system.direct.shape[1])
    constant, first = loads[:, :1].copy(), 1
    for name, span in system.unknown.items():
        constant[span, 0] = parameters.guess[parameters.slices[name]][: span.stop - span.start]
    columns, others, column_loads, other_loads = [], [], [], []
    for quantity, points in system.known:
        width = max(map(len, points.values()), default=1)
        own, first = loads[:, first : first + width], first + width
        if quantity.column is not None:
            columns.append({"column": quantity.column, "is_temperature": quantity.kind in ("temperature", "ambient")})
            column_loads.append(own)
        else:
            value = quantity.value.rows if isinstance(quantity.value, Table) else quantity.value
            others.append({"key": quantity.key, "value": value, "points": points})
            other_loads.append(own)
    mix = np.hstack([constant, *column_loads, *other_loads])
    arrays |= {"known/rates": system.rates, "known/output": system.output}
    for key in ("forcing", "direct", "direct_rate", "initial", "at_start"):
        arrays[f"known/{key}"] = getattr(system, key) @ mix
    return {"columns": columns, "loads": others}


def _outputs(problem: Problem, model: Model, name: str, number: int, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    parameters = model.parameters
    shapes, places = parameters.bases[name].space, parameters.places[name]
    axes = {argument: line for argument, line in output_axes(problem, model, name).items() if argument != "t"}
    kept = coverage(model, places, axes).ravel()
    points = {argument: line[kept] for argument, line in grid_points(axes).items()}
    arrays[f"shapes/{number}"] = shapes.design(points).toarray()
    arrays[f"guess/{number}"] = parameters.guess[parameters.slices[name]][: shapes.size]
    return {
        "name": name,
        "unit": problem.unit(places[0].kind),
        "bounds": problem.unknowns[name].bounds,
        "points": points,
    }


def _data_settings(case: Case) -> dict[str, Any]:
    """How the case reads its log, so that a stream from the same logger is read alike."""
    if case._origin is None or not (table := tomllib.loads(case._origin.text).get("data")):
        return {}
    settings = {key: value for key, value in table.items() if key not in ("file", "temperature_unit")}
    log = read_log(case._origin.files.find(table["file"]), **settings)
    names = case.problem.data.columns if case.problem.data else {}
    return settings | {
        "temperature_unit": table.get("temperature_unit"),
        "units": {name: log.column(name).unit for name in names},
    }
