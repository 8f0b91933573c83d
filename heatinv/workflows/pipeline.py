"""The one way through: Problem, Model, Estimate, Result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from heatinv.errors import InputError
from heatinv.io.case.load import Case, load_case
from heatinv.model.protocols import Context, Model
from heatinv.parallel import Ranks
from heatinv.problem.experiments import Experiments
from heatinv.problem.problem import Problem
from heatinv.problem.synthetic import at_nominal, scattered, with_noise
from heatinv.problem.task import check_task
from heatinv.problem.uncertain import Doubt, moved, separated
from heatinv.workflows.assembly import assemble
from heatinv.workflows.fitting import Fit, fit
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins

type Source = Problem | Case | str | PathLike[str] | Mapping[str, Problem]
type Options = Mapping[str, Mapping[str, Any]]

_MOST_DRAWS = 30


def run(
    case: Source,
    *,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Result:
    """Estimate the unknowns of a Problem, a Case or a case file; or of several Problems by name, fitted as one.

    `options` holds each plugin's options under its name. `comm` is an mpi4py communicator; by default all the
    ranks that were launched together share the work. `allow_commands` lets a .geo script run commands.
    """
    context = new_context(comm, allow_commands)
    return solve(as_case(case, context.ranks, backend, strategy, options), context, inverse=True)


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

    With a `seed` or a `noise`, the readings are noisy and the uncertain inputs are drawn; `noise` serves the
    temperature sensors that state none. The other arguments are those of `run`.
    """
    context = new_context(comm, allow_commands)
    case = as_case(case, context.ranks, backend, None, options)
    if noise is None and seed is None:
        return solve(case, context, inverse=False)
    return noisy_log(case, context, noise, seed)


def build_model(case: Source, *, backend: str | None = None, options: Options | None = None, comm: Any = None) -> Model:
    """A backend's Model of a problem, for those who want its numbers themselves. The arguments are those of `run`."""
    context = new_context(comm, False)
    case = as_case(case, context.ranks, backend, None, options)
    problem = separated(case.problem)[0]
    return Plugins.of(replace(case, problem=problem), context, inverse=False).build(problem, context)


def new_context(comm: Any, allow_commands: bool) -> Context:
    return Context(Ranks.world() if comm is None else Ranks(comm), allow_commands)


def as_case(source: Source, ranks: Ranks, backend: str | None, strategy: str | None, options: Options | None) -> Case:
    """The case, with the caller's choices in place of its own."""
    source = Experiments(source) if isinstance(source, Mapping) else source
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
    with working_on(case, context):
        check_task(case.problem, inverse)
        problem, doubts = separated(case.problem if inverse else at_nominal(case.problem))
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=inverse)
        return assemble(fit(problem, plugins, context), doubts, plugins, context)


def noisy_log(case: Case, context: Context, noise: float | None, seed: int | None) -> Result:
    """A simulation of one real test: the uncertain inputs are drawn, and the readings have their noise."""
    with working_on(case, context):
        check_task(case.problem, inverse=False)
        problem, doubts = separated(with_noise(at_nominal(case.problem), noise))
        plugins, random = Plugins.of(replace(case, problem=problem), context, inverse=False), generator(seed or 0)
        true, errors = drawn(problem, doubts, plugins, context, random)
        true = replace(true, predicted=scattered(problem, true.predicted, random))
        result = assemble(true, [], plugins, context)
    tables, places = {}, [sensor.at for sensor in problem.sensor if sensor.at and sensor.quantity == "temperature"]
    if true.predicted.shape == (1, len(places)) and not problem.transient:
        # As a [[sensor]] `file`, with the positions that the case believes.
        tables["points"] = dict(zip("xyz", np.array(places).T, strict=False)) | {"value": true.predicted[0]}
    return replace(result, tables=tables, findings={"seed": seed or 0, "input_errors": errors})


def generator(seed: int, *repeat: int) -> np.random.Generator:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed should be a whole number from 0 up; got {seed!r:.60}")
    return np.random.default_rng([seed, *repeat])


def drawn(
    problem: Problem, doubts: Sequence[Doubt], plugins: Plugins, context: Context, random: np.random.Generator
) -> tuple[Fit, dict[str, float]]:
    """The solution with each input off by a draw, and those draws in deviations. Impossible ones are drawn again."""
    for _ in range(_MOST_DRAWS):
        errors = dict(zip(doubts, random.standard_normal(len(doubts)).tolist(), strict=True))
        try:
            return fit(moved(problem, errors), plugins, context), {doubt.name: z for doubt, z in errors.items()}
        except InputError as error:
            if not doubts:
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
    origin = case._origin
    if origin:
        context.inputs += [origin.path, *origin.files.paths]
        context.warnings += list(dict.fromkeys(origin.files.warnings))
    # The matrices are small, so threads only cost time; and under MPI they would fight the ranks for cores.
    with origin.named_in_errors() if origin else nullcontext(), threadpool_limits(1, "blas"):
        yield
