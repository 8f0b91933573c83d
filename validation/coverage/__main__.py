"""python -m validation.coverage [CASE ...] [--mistakes] [--seeds N] [--first SEED]"""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from validation.coverage.cases import CASES, MISTAKEN_CASES, Outcome
from validation.coverage.mistakes import MISTAKES
from validation.coverage.noises import NOISES, quiet

_NORMAL = 1.96
_FAR_OFF = 3.0  # half-widths, as root mean squares
# Every fit of k is told how much it hangs on a sensor's depth, whatever the readings. So that shows nothing here.
_ALWAYS_SAID = "off its stated place"


class Tally(NamedTuple):
    """Of one figure over many runs."""

    held: float  # the share of all points
    width: float  # of the band, over what the errors call for
    far_off: np.ndarray  # marks runs


def main() -> None:
    parser = argparse.ArgumentParser(description="How often the 95 % bands hold the truth.")
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--mistakes", action="store_true", help=f"run {', '.join(MISTAKEN_CASES)} with a wrong model")
    parser.add_argument("--seeds", type=int, default=30, help="tests for each row")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    known = MISTAKEN_CASES if arguments.mistakes else CASES
    if unknown := set(arguments.cases) - set(known):
        parser.error(f"no such case: {', '.join(unknown)}")
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    if arguments.mistakes:
        print("| Case | Mistake | Runs with a warning | Far off | Of those, with a warning | And with its cause |")
        print("|---|---|---|---|---|---|")
    else:
        print("| Figure | Noise | Held | Width | Runs with a warning | Far off |\n|---|---|---|---|---|---|")
    for case in arguments.cases or known:
        for row in rows_of_mistakes(case, seeds) if arguments.mistakes else rows_of_noises(case, seeds):
            print(row, flush=True)


def rows_of_noises(case: str, seeds: range) -> Iterator[str]:
    for noise, logger in NOISES.items():
        outcomes = [CASES[case](partial(logger, np.random.default_rng(seed))) for seed in seeds]
        warned = f"{_warned(outcomes).sum()} of {len(seeds)}"
        for name, (held, width, far_off) in _tallies(outcomes).items():
            yield f"| {name} | {noise} | {100 * held:.0f} % | {width:.1f} | {warned} | {far_off.sum()} |"


def rows_of_mistakes(case: str, seeds: range) -> Iterator[str]:
    for label, mistake in MISTAKES.items():
        if case == "constant" and mistake.is_in_conductivity:
            continue  # which that case estimates
        outcomes = []
        for seed in seeds:
            random = np.random.default_rng(seed)
            outcomes.append(MISTAKEN_CASES[case](partial(quiet, random), mistake.draw(random)))
        warned = _warned(outcomes)
        named = np.array([any(mistake.words in text for text in outcome.warnings) for outcome in outcomes])
        far_off = np.any([tally.far_off for tally in _tallies(outcomes).values()], axis=0)
        counts = f"{far_off.sum()} | {warned[far_off].sum()} | {named[far_off].sum()}"
        yield f"| {case} | {label} | {warned.sum()} of {len(seeds)} | {counts} |"


def _warned(outcomes: list[Outcome]) -> np.ndarray:
    return np.array([any(_ALWAYS_SAID not in text for text in outcome.warnings) for outcome in outcomes])


def _tallies(outcomes: list[Outcome]) -> dict[str, Tally]:
    tallies = {}
    for name in outcomes[0].figures:
        value, lower, upper, truth = np.swapaxes([outcome.figures[name] for outcome in outcomes], 0, 1)
        squared_errors = np.mean((value - truth) ** 2, axis=1)
        squared_half_widths = np.mean(((upper - lower) / 2) ** 2, axis=1)
        tallies[name] = Tally(
            held=np.mean((lower <= truth) & (truth <= upper)),
            width=np.sqrt(squared_half_widths.mean() / squared_errors.mean()) / _NORMAL,
            far_off=squared_errors > _FAR_OFF**2 * squared_half_widths,
        )
    return tallies


if __name__ == "__main__":
    main()
