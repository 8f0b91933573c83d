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


class Tally(NamedTuple):
    """Of one figure over many runs."""

    held: float  # the share of all points
    width: float  # of the band, over what the errors call for
    far_off: np.ndarray  # marks runs


class Counts(NamedTuple):
    """Of runs. One is far off if any of its figures is."""

    runs: int
    warned: int
    not_sound: int
    far_off: int
    far_off_and_warned: int
    far_off_and_noted: int  # and not warned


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
    print(_heading("Case", "Mistake") if arguments.mistakes else _heading("Figure", "Noise", "Held", "Width"))
    totals: list[Counts] = []
    for case in arguments.cases or known:
        for row, counts in rows_of_mistakes(case, seeds) if arguments.mistakes else rows_of_noises(case, seeds):
            print(row, flush=True)
            totals += [counts] if counts else []
    blanks = [""] * (1 if arguments.mistakes else 3)
    print(_row("all", *blanks, *np.sum(totals, axis=0)))


def _heading(*names: str) -> str:
    names += ("Runs", "With a warning", "Not called sound", "Far off", "Of those, with a warning", "Or only a note")
    return f"{_row(*names)}\n{'|---' * len(names)}|"


def _row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def rows_of_noises(case: str, seeds: range) -> Iterator[tuple[str, Counts | None]]:
    """The runs are counted in the row of their first figure."""
    for noise, logger in NOISES.items():
        outcomes = [CASES[case](partial(logger, np.random.default_rng(seed))) for seed in seeds]
        counts: Counts | None = _counts(outcomes, None)
        for name, (held, width, _) in _tallies(outcomes).items():
            yield _row(name, noise, f"{100 * held:.1f} %", f"{width:.1f}", *(counts or ())), counts
            counts = None


def rows_of_mistakes(case: str, seeds: range) -> Iterator[tuple[str, Counts | None]]:
    for label, mistake in MISTAKES.items():
        if case == "constant" and mistake.is_in_conductivity:
            continue  # which that case estimates
        outcomes = []
        for seed in seeds:
            random = np.random.default_rng(seed)
            outcomes.append(MISTAKEN_CASES[case](partial(quiet, random), mistake.draw(random)))
        counts = _counts(outcomes, mistake.in_a_note)
        named = sum(any(mistake.words in text for text in outcome.warnings) for outcome in outcomes)
        yield _row(case, f"{label} (named in {named} warnings)", *counts), counts


def _counts(outcomes: list[Outcome], in_a_note: str | None) -> Counts:
    """Every warning counts. A note counts only if it has the words for the mistake."""
    warned = np.array([bool(outcome.warnings) for outcome in outcomes])
    doubted = np.array([outcome.verdict["verdict"] != "sound" for outcome in outcomes])
    noted = np.array([bool(in_a_note and in_a_note in own.verdict.get("note", "")) for own in outcomes])
    far_off = np.any([tally.far_off for tally in _tallies(outcomes).values()], axis=0)
    marks = [warned, doubted, far_off, far_off & warned, far_off & noted & ~warned]
    return Counts(len(outcomes), *(int(np.sum(marked)) for marked in marks))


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
