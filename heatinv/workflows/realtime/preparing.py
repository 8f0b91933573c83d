"""The offline part: from a case to all that a stream needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from heatinv.analysis.bands import coverage, output_axes
from heatinv.analysis.calibration.gauges import gauges_by_place
from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.io.hashing import hashes
from heatinv.io.output.record import plain
from heatinv.model.capabilities import HasStateSpace, Refinable, StateSpace
from heatinv.model.protocols import Context, Model
from heatinv.problem.basis import grid_points
from heatinv.problem.callback import callbacks_in
from heatinv.problem.experiments import parts_of, within
from heatinv.problem.problem import CHANGING, Problem
from heatinv.problem.task import check_task
from heatinv.problem.uncertain import separated
from heatinv.problem.values import Table
from heatinv.version import __version__
from heatinv.workflows.pipeline import Options, Source, as_case, new_context, working_on
from heatinv.workflows.pixels import with_pixels
from heatinv.workflows.realtime.calibrating import Rehearsed, rehearsed, stored_calibrations
from heatinv.workflows.realtime.frames import MOST_BLOCKS, stored_camera
from heatinv.workflows.realtime.prepared import Prepared
from heatinv.workflows.realtime.protocol import Streaming
from heatinv.workflows.realtime.sample_log import sample_log
from heatinv.workflows.registry import installed
from heatinv.workflows.selection import Plugins

# Each refinement multiplies the cost, and trial loads are too rough a guide to justify more.
_MOST_REFINEMENTS = 4
# A load that no sensor feels is scaled as if it had this effect, so that nothing is divided by zero.
_LEAST_RESPONSE = 1e-100
# The matrices of a StateSpace that have a column for each load.
_BY_LOAD = ("forcing", "direct", "direct_rate", "initial", "at_start")
_SENSOR_KEYS = ("name", "quantity", "noise", "relative_noise", "start", "end", "use")

type Arrays = dict[str, np.ndarray]


def prepare(
    case: Source,
    *,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Prepared:
    """Do beforehand all that the estimate of a linear problem needs, except for the readings.

    Args:
        case: A Problem, a Case or the path of a case file. Its unknowns must be loads and its properties constant.
            Its log may be any earlier one of the same logger: it gives the usual step, the columns' units and a
            rough noise level by which to judge the mesh. A sensor with use = "calibrate" is held against that log,
            and its correction is stored.
        backend: The name of a backend that offers a state-space form. By default the case's, or the first that can
            take the problem.
        strategy: The name of a strategy that can stream. By default the case's, or heatinv's own for a transient
            or for a steady problem.
        options: Each plugin's options, under its name. They override those of the case file.
        comm: An mpi4py communicator. By default all the ranks that were launched together share the work, and
            every one of them must call this.
        allow_commands: Lets the case run outside commands, as in a .geo script.

    Returns:
        A Prepared, which can be saved, and which starts streams. Look at its `warnings`.

    Raises:
        InputError: The case is faulty, or is not linear, or the plugins cannot stream it.

    Example:
        prepared = heatinv.prepare("case.toml")
        prepared.save("wall.prepared")
    """
    context = new_context(comm, allow_commands)
    return prepare_case(as_case(case, context.ranks, backend, strategy, options), context)


class _Offline(NamedTuple):
    """One experiment, as a streaming strategy has prepared it."""

    plugins: Plugins
    strategy: Streaming
    model: Model
    system: StateSpace
    stored: Arrays


def prepare_case(stated: Case, context: Context) -> Prepared:
    with working_on(stated, context):
        case, cameras = with_pixels(stated, context, MOST_BLOCKS)
        whole, uncertain_inputs = separated(case.problem)
        label, problem = _streamed_experiment(whole)
        if uncertain_inputs:
            context.warn("A stream's bands leave out the uncertain inputs; `run` shows what they add.")
        with within(label):
            _refuse_noise_columns(problem)
            offline = _offline(replace(case, problem=problem), context)
        logs = _gauges_logs(replace(case, problem=whole), {label: offline}, context)
        calibrations = list(stored_calibrations(whole, label, problem, logs, context))

        plugins, _, model, system, stored = offline
        assert plugins.strategy
        arrays = {f"strategy/{key}": array for key, array in stored.items()}
        fitted = [blocks for blocks in cameras.blocks.get(label, ()) if blocks.footage.camera.use == "fit"]
        stored_cameras = [stored_camera(blocks, number, arrays) for number, blocks in enumerate(fitted)]
        loads = _store_known_loads(model, system, arrays)
        unknowns = [_store_output(problem, model, own, number, arrays) for number, own in enumerate(problem.unknowns)]

    sample = context.ranks.from_first(lambda: sample_log(stated))
    header = {
        "heatinv": __version__,
        "backend": plugins.backend.name,
        "strategy": plugins.strategy.name,
        "inputs": context.ranks.from_first(lambda: hashes(context.inputs)),
        **_described(problem),
        **loads,
        "unknowns": unknowns,
        "calibrations": calibrations,
        "cameras": stored_cameras,
        "data": sample.settings,
        "warnings": [warning for warning in context.warnings if warning not in sample.flaws],
    }
    # Ranks on unlike processors could differ in the last bits.
    header, arrays = context.ranks.from_first(lambda: (plain(header), arrays))
    return Prepared(header, arrays, context.ranks)


def _streamed_experiment(problem: Problem) -> tuple[str, Problem]:
    """Of several experiments the last is streamed, and the others serve to calibrate it."""
    parts = parts_of(problem)
    *others, last = parts
    with_gauges = {gauge.experiment for gauges in gauges_by_place(problem).values() for gauge in gauges}
    if not with_gauges.issuperset(others):
        raise InputError(
            "a case with several experiments can be prepared only if each but the last has a sensor with "
            'use = "calibrate". The last is the one to be streamed. Otherwise use `run`'
        )
    return last, parts[last]


def _offline(case: Case, context: Context) -> _Offline:
    problem = case.problem
    _check(problem)
    name = case.strategy or _default_strategy(problem)
    plugins = Plugins.of(replace(case, strategy=name), context, inverse=True)
    if plugins.strategy is None or not isinstance(plugins.strategy.plugin, Streaming):
        others = " or ".join(sorted(_own_streaming_strategies()))
        raise InputError(f"'{name}' needs the whole record; use {others}", ("solver", "strategy"))
    model = _refined(problem, plugins.first_model(problem, context))
    if not isinstance(model, HasStateSpace):
        raise InputError(f"'{plugins.backend.name}' offers no state-space form; use another", ("solver", "backend"))
    system = model.state_space()
    strategy = plugins.strategy.plugin
    stored = strategy.prepare(problem, model, system, plugins.options["strategy"], context)
    return _Offline(plugins, strategy, model, system, {key: np.asarray(array) for key, array in stored.items()})


def _gauges_logs(case: Case, done: Mapping[str, _Offline], context: Context) -> dict[str, Rehearsed]:
    """Each experiment that has a gauge, streamed from its own log. `done` holds those that are prepared already."""
    logs = {}
    for label, part in parts_of(case.problem).items():
        if all(sensor.use != "calibrate" for sensor in part.sensor):
            continue
        with within(label):
            check_task(part, inverse=True)
            offline = done.get(label) or _offline(replace(case, problem=part), context)
            # What the estimator says of this log says nothing of the stream.
            estimator = offline.strategy.estimator(offline.stored, lambda _: None)
            logs[label] = rehearsed(part, offline.model, estimator, context)
    return logs


def _check(problem: Problem) -> None:
    if "time constants" in problem.features:
        raise InputError("a case with time constants cannot be prepared. Use `run`")
    if not problem.unknowns or not any(sensor.use == "fit" for sensor in problem.sensor):
        raise InputError("there is nothing to estimate; the case needs an unknown and a sensor to fit")
    for key, quantity in problem.quantities.items():
        if quantity.is_load and "t" in quantity.arguments and isinstance(quantity.value, str):
            for callback in callbacks_in(quantity.value):
                message = f"is the Python function {callback.label}, which a prepared file cannot hold; give a Table"
                raise InputError(message, key)
    nonlinear = sorted(problem.features & (CHANGING | {"unknown properties"}))
    if nonlinear:
        raise InputError(
            f"only a linear problem can be prepared, and this one has {' and '.join(nonlinear)}. Use `run`"
        )


def _own_streaming_strategies() -> dict[str, Streaming]:
    """Those of other distributions are not loaded, so that installing one never changes an answer or slows a run."""
    found = {}
    for name, entry in installed("strategy").items():
        is_built_in = all(claim.dist and claim.dist.name == "heatinv" for claim in entry.claims)
        if is_built_in and not entry.fault and isinstance(entry.plugin, Streaming):
            found[name] = entry.plugin
    return found


def _default_strategy(problem: Problem) -> str:
    """The one whose `streams_by_default` is this kind of problem."""
    kind = "transient" if problem.transient else "steady"
    for name, plugin in _own_streaming_strategies().items():
        if getattr(plugin, "streams_by_default", None) == kind:
            return name
    raise InputError(
        f"the default strategy for streaming a {kind} case cannot be loaded. `heatinv plugins` says why",
        ("solver", "strategy"),
    )


def _refined(problem: Problem, model: Model) -> Model:
    """The true loads are still to come, so judge the discretisation under trial loads."""
    readings = problem.readings
    shows_noise = np.isfinite(readings.values).any(axis=0) | np.isfinite(readings.noise).any(axis=0)
    noise = np.where(shows_noise, readings.rough_noise, np.nan)
    for _ in range(_MOST_REFINEMENTS):
        finer = model.refine(_trial_loads(problem, model), noise) if isinstance(model, Refinable) else None
        if not finer:
            break
        model = finer
    return model


def _trial_loads(problem: Problem, model: Model) -> np.ndarray:
    """Coefficients in which each unknown rises from its guess in a ramp that would cause the sample's whole signal."""
    parameters = model.parameters
    signal = problem.readings.span(problem.readings.values)
    at_guess = model.predict(parameters.guess)
    trial = parameters.guess.copy()
    for name, span in parameters.slices.items():
        basis = parameters.bases[name]
        in_time = (basis.time.sites - basis.time.breaks[0]) / basis.time.length if basis.time else np.ones(1)
        ramp = np.zeros(parameters.size)
        ramp[span] = np.repeat(in_time, basis.space.size)
        share_of_signal = np.abs(model.predict(parameters.guess + ramp) - at_guess) / signal
        trial += ramp / max(share_of_signal.max(), _LEAST_RESPONSE)
    return trial


def _described(problem: Problem) -> dict[str, Any]:
    """The header's entries that come from the problem alone."""
    step = None
    if problem.transient:
        step = np.median(np.diff(np.union1d(problem.start, problem.readings.times)))
    sensors = [
        {key: getattr(sensor, key) for key in _SENSOR_KEYS} | {"column": sensor.column or sensor.name}
        for sensor in problem.sensor
    ]
    return {
        "title": problem.title,
        "temperature_unit": problem.temperature_unit,
        "transient": problem.transient,
        "start": problem.initial.time if problem.initial else None,
        "end": problem.readings.times[-1],
        "step": step,
        "sensors": sensors,
    }


def _store_known_loads(model: Model, system: StateSpace, arrays: Arrays) -> dict[str, Any]:
    """Add the system under the known loads to `arrays`, and give the header's entries for those loads.

    Their stored order is the constant one with the guesses in it, then data columns, then tables and expressions.
    """
    parameters = model.parameters
    each_load = np.eye(system.direct.shape[1])
    constant = each_load[:, :1].copy()
    for name, span in system.unknown.items():
        constant[span, 0] = parameters.guess[parameters.slices[name]][: span.stop - span.start]

    columns = []
    of_columns = []
    functions = []
    of_functions = []
    first = 1
    for quantity, points in system.known:
        count = max(map(len, points.values()), default=1)
        own = each_load[:, first : first + count]
        first += count
        if quantity.column is not None:
            columns.append({"column": quantity.column, "is_temperature": quantity.is_temperature})
            of_columns.append(own)
        else:
            value = quantity.value.rows if isinstance(quantity.value, Table) else quantity.value
            functions.append({"key": quantity.key, "value": value, "points": points})
            of_functions.append(own)

    to_stored_order = np.hstack([constant, *of_columns, *of_functions])
    arrays["known/rates"] = system.rates
    arrays["known/output"] = system.output
    for key in _BY_LOAD:
        arrays[f"known/{key}"] = getattr(system, key) @ to_stored_order
    return {"columns": columns, "loads": functions}


def _store_output(problem: Problem, model: Model, name: str, number: int, arrays: Arrays) -> dict[str, Any]:
    """Add an unknown's spatial basis functions at its output points to `arrays`, and give its entry in the header."""
    parameters = model.parameters
    space = parameters.bases[name].space
    places = parameters.places[name]
    axes = {argument: line for argument, line in output_axes(problem, model, name).items() if argument != "t"}
    on_its_place = coverage(model, places, axes).ravel()
    points = {argument: line[on_its_place] for argument, line in grid_points(axes).items()}
    arrays[f"shapes/{number}"] = space.design(points).toarray()
    arrays[f"guess/{number}"] = parameters.guess[parameters.slices[name]][: space.size]
    return {
        "name": name,
        "unit": problem.unit(places[0].kind),
        "bounds": problem.unknowns[name].bounds,
        "points": points,
    }


def _refuse_noise_columns(problem: Problem) -> None:
    for index, sensor in enumerate(problem.sensor):
        if sensor.noise_column is not None:
            raise InputError("a stream reads no such column; give a `noise` instead", ("sensor", index, "noise_column"))
