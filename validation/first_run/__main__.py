"""python -m validation.first_run [FAMILY ...] [--seeds N] [--first N] [--each]"""

import argparse
import sys

import numpy as np

from validation.first_run.cases import FAMILIES
from validation.first_run.trial import FAR_OFF, Outcome, trial

_LEAST_CONVERGED = 0.99


def main() -> int:
    parser = argparse.ArgumentParser(description="Random nonlinear tests, each run once with no guesses.")
    parser.add_argument("families", nargs="*", help=f"of {', '.join(FAMILIES)}; all by default")
    parser.add_argument("--seeds", type=int, default=50, help="tests of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--each", action="store_true", help="print every test")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(unknown)}")

    outcomes: list[Outcome] = []
    print(
        "| Family | Converged | Median error | 90th percentile | Far off | Of those, silent and narrow | Median time |"
    )
    print("|---|---|---|---|---|---|---|")
    for family in arguments.families or FAMILIES:
        own = []
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            own.append(outcome := trial(family, seed))
            if arguments.each or outcome.failure or outcome.silently_wrong:
                print(_line(outcome), file=sys.stderr, flush=True)
        print(_row(own), flush=True)
        outcomes += own
    converged = np.mean([not outcome.failure for outcome in outcomes])
    return int(converged < _LEAST_CONVERGED or any(outcome.silently_wrong for outcome in outcomes))


def _line(outcome: Outcome) -> str:
    found = outcome.failure or f"error {outcome.error:.1%}, band ± {outcome.half_width:.1%}"
    warnings = "".join(f" [{warning[:50]}]" for warning in outcome.warnings)
    return f"{outcome.family} {outcome.seed}: {found}; {outcome.seconds:.1f} s{warnings}"


def _row(outcomes: list[Outcome]) -> str:
    errors = np.array([outcome.error for outcome in outcomes if not outcome.failure])
    median, tail = np.percentile(errors, [50, 90]) if len(errors) else (np.nan, np.nan)
    cells = [
        outcomes[0].family,
        f"{len(errors)} of {len(outcomes)}",
        f"{100 * median:.1f} %",
        f"{100 * tail:.1f} %",
        np.count_nonzero(errors > FAR_OFF),
        sum(outcome.silently_wrong for outcome in outcomes),
        f"{np.median([outcome.seconds for outcome in outcomes]):.1f} s",
    ]
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    sys.exit(main())
