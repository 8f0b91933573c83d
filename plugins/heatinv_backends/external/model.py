"""The Model whose every prediction is one run of the program."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from heatinv.plugin import Context, InputError, Parameters, Problem, Quantity
from heatinv_backends.conduction.layers import interfaces, layer_parameters, refuse_outside
from heatinv_backends.external.input_file import INPUT, describe_run
from heatinv_backends.external.options import Options, option_key
from heatinv_backends.external.output_file import OUTPUT, has_few_digits, read_output
from heatinv_backends.external.program import Program


class ExternalModel:
    """It has no Jacobian, so heatinv takes finite differences and shares their runs among the ranks."""

    def __init__(self, problem: Problem, options: Options, context: Context) -> None:
        self._problem = problem
        self._context = context
        self.parameters = _parameters(problem, options)
        self.choices = {"command": list(options.command)}
        with context.ranks.together():
            self._program = Program(options.command, context.folder, options.timeout)
        meshes = [problem.geometry.mesh] if problem.geometry.mesh else []
        for path in [*self._program.files, *meshes]:
            if path.is_file() and path not in context.inputs:
                context.inputs.append(path)

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        true = self._context.ranks.from_first(lambda: self._run(coefficients))
        if self._problem.unknowns and has_few_digits(true):
            self._context.warn(
                f"The program writes only a few digits to {OUTPUT}, which makes the finite differences and so the "
                "band inexact. Let it write twelve or more."
            )
        return self._for_each_sensor("gain", coefficients) * true + self._for_each_sensor("offset", coefficients)

    def _run(self, coefficients: np.ndarray) -> np.ndarray:
        """The sensors' true quantities, as times by sensors."""
        description = describe_run(self._problem, self.parameters, coefficients)
        # A new folder each time, so that an earlier run's output can never pass for this one's.
        with TemporaryDirectory(prefix="heatinv-external-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            (folder / INPUT).write_text(json.dumps(description), "utf-8")
            printed = self._program.run(folder)
            if not (folder / OUTPUT).is_file():
                raise InputError(f"the program left no {OUTPUT} in its working folder{printed}", option_key("command"))
            return read_output(folder / OUTPUT, self._problem)

    def _for_each_sensor(self, kind: str, coefficients: np.ndarray) -> np.ndarray:
        quantities = [self._problem.quantities["sensor", index, kind] for index in range(len(self._problem.sensor))]
        return np.array([self.parameters.evaluate(quantity, coefficients, {}).item() for quantity in quantities])


def _parameters(problem: Problem, options: Options) -> Parameters:
    if problem.geometry.layers:
        if options.box:
            raise InputError("has no meaning with `layers`; remove it", option_key("box"))
        refuse_outside(problem, interfaces(problem))
        return layer_parameters(problem)

    def extent(quantity: Quantity) -> np.ndarray:
        # Only the program reads the mesh, so one box must serve for all its regions and boundaries.
        if not options.box:
            raise InputError(
                "is required to lay out this case's unknowns. Give [low, high] for each coordinate of the body",
                option_key("box"),
            )
        box = np.zeros((3, 2))
        box[: len(options.box)] = options.box
        return box

    return Parameters(problem, extent)
