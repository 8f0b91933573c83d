"""The one way through: Problem, Model, Estimate, Result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from heatinv.analysis.calibration.gauges import gauges_by_place
from heatinv.errors import ComputationError, InputError
from heatinv.io.case.load import Case, load_case
from heatinv.model.protocols import Context, Model
from heatinv.parallel import Ranks
from heatinv.problem.experiments import Experiments
from heatinv.problem.problem import Problem
from heatinv.problem.synthetic import at_nominal, scattered, with_noise
from heatinv.problem.task import check_task
from heatinv.problem.uncertain import UncertainInput, moved, separated
from heatinv.workflows.assembly import assemble, assemble_failure
from heatinv.workflows.fitting import Fit, FitFailed, fit
from heatinv.workflows.pixels import with_films, with_pixels
from heatinv.workflows.result import Result
from heatinv.workflows.routes import on_flat_path
from heatinv.workflows.sampling import check_sampling, require_shared_fit
from heatinv.workflows.selection import Plugins

if TYPE_CHECKING:
    from heatinv.camera.flat.skin import Skin

type Source = Problem | Case | str | PathLike[str] | Mapping[str, Problem]
type Options = Mapping[str, Mapping[str, Any]]

# Of the uncertain inputs. If so many in a row are impossible, the deviations are at fault and not the luck.
_MOST_DRAWS = 30
# The strategies in which all ranks do the same at the same time.
_IN_STEP = ("heatinv_strategies.influence", "heatinv_strategies.tikhonov")


def run(
    case: Source,
    *,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
    samples: int | None = None,
) -> Result:
    """Estimate a case's unknowns, with 95 % bands. No file is written.

    Args:
        case: A `Problem`, a `Case` or the path of a case file; or several Problems by name, to be fitted as one.
        backend: The name of the forward model. By default the case's own, or else the first that can take it.
        strategy: The name of the inverse method, with the same default.
        options: Each plugin's options under its name, as in `{NAME: {KEY: VALUE}}`. They go on top of the case's.
        comm: An mpi4py communicator. By default all the ranks that were launched together share the work.
        allow_commands: Whether the case may run programs, as a .geo script or an outside solver does.
        samples: The number of draws from the posterior, such as 2000. The bands then come from these, and not from a
            linearisation. It needs the `sampling` extra.

    Returns:
        The estimates and the fit. Read its `warnings`, which are not raised.

    Raises:
        InputError: If the case is at fault.
        ComputationError: If no answer can be trusted. Its `result` is the best state that was reached, or None.

    Example:
        result = heatinv.run("examples/wall/case.toml")
        print(result["q"].value.max(), result.warnings)
    """
    context = new_context(comm, allow_commands)
    return solve(as_case(case, context.ranks, backend, strategy, options), context, inverse=True, samples=samples)


def simulate(
    case: Source,
    *,
    noise: float | None = None,
    seed: int | None = None,
    backend: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Result:
    """Compute what the sensors read, with any unknown at its `nominal` value.

    With a `seed` or a `noise`, the readings are noisy and the uncertain inputs are drawn.

    Args:
        case, backend, options, comm, allow_commands: As in `run`.
        noise: The standard deviation, in K, for the temperature sensors that state none.
        seed: The seed of the noise and the draws, from 0 up; 0 if only `noise` is given.

    Returns:
        A result in which `sensors[NAME].model` holds a sensor's readings at `times`.

    Example:
        readings = heatinv.simulate(problem, noise=0.1, seed=1).sensors["TC1"].model
    """
    context = new_context(comm, allow_commands)
    case = as_case(case, context.ranks, backend, None, options)
    if noise is None and seed is None:
        return solve(case, context, inverse=False)
    return noisy_log(case, context, noise, seed)


def build_model(
    case: Source,
    *,
    backend: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Model:
    """A backend's Model of a problem, outside any run. It is not refined, and uncertain inputs have their values.

    Args:
        case, backend, options, comm, allow_commands: As in `heatinv.run`.

    Example:
        model = build_model("examples/wall/case.toml")
        readings = model.predict(model.parameters.guess)  # times by sensors
    """
    context = new_context(comm, allow_commands)
    case = as_case(case, context.ranks, backend, None, options)
    if case._origin:
        context.folder = case._origin.path.parent
    case, _ = with_pixels(case, context)
    problem = separated(case.problem)[0]
    return Plugins.of(replace(case, problem=problem), context, inverse=False).build(problem, context)


def new_context(comm: Any, allow_commands: bool) -> Context:
    return Context(Ranks.world() if comm is None else Ranks(comm), allow_commands)


def as_case(source: Source, ranks: Ranks, backend: str | None, strategy: str | None, options: Options | None) -> Case:
    """The case, with the caller's choices in place of its own."""
    if isinstance(source, Mapping):
        source = Experiments(source)
    if not isinstance(source, Problem | Case | str | PathLike):
        raise InputError(f"the case should be a Problem, a Case or a path; got {source!r:.60}")
    if not isinstance(backend, str | None) or not isinstance(strategy, str | None):
        raise InputError("`backend` and `strategy` should be plugins' names")
    options = options or {}
    if not isinstance(options, Mapping) or not all(isinstance(own, Mapping) for own in options.values()):
        raise InputError('`options` holds each plugin\'s options under its name, as in {"NAME": {"KEY": 3}}')
    if isinstance(source, Problem):
        case = Case(source)
    elif isinstance(source, Case):
        case = source
    else:
        case = ranks.from_first(lambda: load_case(source))
    merged = {name: {**case.options.get(name, {}), **options.get(name, {})} for name in {*case.options, *options}}
    return replace(case, backend=backend or case.backend, strategy=strategy or case.strategy, options=merged)


def solve(case: Case, context: Context, *, inverse: bool, samples: int | None = None) -> Result:
    """An inversion, or a simulation without noise."""
    stated = case
    with working_on(case, context):
        check_task(case.problem, inverse)
        flat = on_flat_path(case, context, partial(_run_flat, case, context), samples=samples) if inverse else None
        if flat:
            return _with_case(flat, stated)
        case, cameras = with_pixels(case, context)
        problem, uncertain_inputs = separated(case.problem if inverse else at_nominal(case.problem))
        if inverse:
            gauges_by_place(problem)  # refuses an unfit gauge before the fit, and not after it
        if samples is not None:
            check_sampling(problem, samples)
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=inverse)
        # Sampling, and a strategy from elsewhere, may use a covariance on one rank alone.
        if samples is None and plugins.strategy and type(plugins.strategy.plugin).__module__ in _IN_STEP:
            context._sharing_the_fit = context.ranks
        try:
            found = fit(problem, plugins, context)
        except FitFailed as failure:
            error = ComputationError(str(failure))
            if failure.fit is not None:
                best = assemble_failure(failure.fit, str(failure), plugins, context)
                error.result = best and _with_case(with_films(best, cameras), stated)
            raise error from None
        if samples is not None:
            require_shared_fit(found, plugins)
        result = assemble(found, uncertain_inputs, plugins, context, samples)
        return _with_case(with_films(result, cameras), stated)


def _run_flat(case: Case, context: Context, skin: "Skin | None") -> Result:
    from heatinv.workflows.flat import run_flat  # which loads compiled loops

    return run_flat(case.problem, skin, context)


def _with_case(result: Result, case: Case) -> Result:
    """Adds the case itself, how its logs were understood, and their own clock."""
    result = replace(result, _case=case)
    files = case._origin.files if case._origin else None
    if not files or not files.logs:
        return result
    clock = {"clock": asdict(files.clock)} if files.clock else {}
    return replace(result, findings={**result.findings, "logs": files.logs, **clock})


def noisy_log(case: Case, context: Context, noise: float | None, seed: int | None) -> Result:
    """A simulation of one real test: the uncertain inputs are drawn, and the readings have their noise."""
    stated = case
    with working_on(case, context):
        check_task(case.problem, inverse=False)
        case, cameras = with_pixels(case, context)
        problem, uncertain_inputs = separated(with_noise(at_nominal(case.problem), noise))
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=False)
        random = generator(seed or 0)
        true, errors = drawn(problem, uncertain_inputs, plugins, context, random)
        true = replace(true, predicted=scattered(problem, true.predicted, random))
        result = with_films(assemble(true, [], plugins, context), cameras)
    tables = {}
    places = [sensor.at for sensor in problem.sensor if sensor.at and sensor.quantity == "temperature"]
    if true.predicted.shape == (1, len(places)) and not problem.transient:
        # As a [[sensor]] `file`, with the positions that the case believes.
        tables["points"] = dict(zip("xyz", np.array(places).T, strict=False)) | {"value": true.predicted[0]}
    return replace(result, tables=tables, findings={"seed": seed or 0, "input_errors": errors}, _case=stated)


def is_whole_number(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def generator(seed: int, *repeat: int) -> np.random.Generator:
    """The random numbers of a seed; each `repeat` of a rehearsal has its own."""
    if not is_whole_number(seed) or seed < 0:
        raise InputError(f"the seed should be a whole number from 0 up; got {seed!r:.60}")
    return np.random.default_rng([seed, *repeat])


def drawn(
    problem: Problem, inputs: Sequence[UncertainInput], plugins: Plugins, context: Context, random: np.random.Generator
) -> tuple[Fit, dict[str, float]]:
    """The solution with each input off by a draw, and those draws in deviations. Impossible ones are drawn again."""
    for _ in range(_MOST_DRAWS):
        errors = dict(zip(inputs, random.standard_normal(len(inputs)).tolist(), strict=True))
        try:
            return fit(moved(problem, errors), plugins, context), {one.name: draw for one, draw in errors.items()}
        except InputError as error:
            if not inputs:
                raise
            failure = error
    # If the stated values fail too, the fault is theirs.
    plugins.build(problem, context)
    raise InputError(
        f"{_MOST_DRAWS} draws of the uncertain inputs all gave a case that cannot be ({failure}). Lower that "
        "deviation; for a sensor on a face, give 0 across the face"
    )


@contextmanager
def working_on(case: Case, context: Context) -> Iterator[None]:
    """Tell the context where the case came from, and add its file and line to any error about a key."""
    origin = case._origin
    if origin:
        context.folder = origin.path.parent
        context.inputs += [origin.path, *origin.files.paths]
        context.warnings += list(dict.fromkeys(origin.files.warnings))
    # The matrices are small, so threads only cost time; and under MPI they would fight the ranks for cores.
    with origin.named_in_errors() if origin else nullcontext(), threadpool_limits(1, "blas"):
        yield
