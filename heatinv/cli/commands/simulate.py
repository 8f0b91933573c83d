"""heatinv simulate"""

from heatinv.cli.arguments import AllowCommands, BackendName, CaseFile, Output


def simulate(
    case: CaseFile, output: Output = None, backend: BackendName = None, allow_commands: AllowCommands = False
) -> None:
    """Compute what the sensors read in a case that has no unknowns.

    Writes sensors.csv and result.json.
    """
    from heatinv.cli.solving import solve_case

    solve_case(case, output, backend, None, allow_commands, inverse=False)
