"""heatinv run"""

from heatinv.cli.arguments import AllowCommands, BackendName, CaseFile, Output, StrategyName


def run(
    case: CaseFile,
    output: Output = None,
    backend: BackendName = None,
    strategy: StrategyName = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Estimate a case's unknowns, with 95 % bands and a report.

    Writes NAME.csv for each unknown, fit.csv, result.json and report.html.
    """
    from heatinv.cli.solving import solve_case

    solve_case(case, output, backend, strategy, allow_commands, inverse=True)
