"""The user's own solver, driven through two files and a command. docs/plugins.md gives the files' formats."""

from heatinv.plugin import CHANGING, PROTOCOL, Context, InputError, Problem
from heatinv_backends.external.model import ExternalModel
from heatinv_backends.external.options import Options, option_key


class External:
    protocol = PROTOCOL
    summary = "runs your own solver, through files and a command; needs --allow-commands"
    # The program is told all that the case says, and must itself refuse what it cannot do.
    handles = CHANGING | {
        "layers",
        "mesh",
        "steady",
        "transient",
        "several regions",
        "graded properties",
        "contact",
        "temperature sensors",
        "flux sensors",
        "conductivity sensors",
        "unknown loads",
        "unknown properties",
        "any parameter",
    }
    offers: frozenset[str] = frozenset()
    options = Options
    automatic = False

    def build(self, problem: Problem, options: Options, context: Context) -> ExternalModel:
        if not options.command:
            raise InputError('is required, as in command = ["python3", "solver.py"]', option_key("command"))
        if not context.allow_commands:
            raise InputError(
                f"would run the program {options.command[0]!r}. If you trust the case, pass --allow-commands "
                "(in Python, allow_commands=True)",
                option_key("command"),
            )
        return ExternalModel(problem, options, context)
