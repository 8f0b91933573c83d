"""python -m validation.coverage [CASE ...] [--seeds N]"""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

from validation.coverage.cases import CASES
from validation.coverage.noises import NOISES

_NORMAL = 1.96
_FAR_OFF = 3.0  # half-widths, as root mean squares


def main() -> None:
    parser = argparse.ArgumentParser(description="How often the 95 % bands hold the truth.")
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--seeds", type=int, default=30, help="tests for each case and noise")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    print("| Figure | Noise | Held | Width | Runs with a warning | Far off | Of those, with a warning |")
    print("|---|---|---|---|---|---|---|")
    for case in arguments.cases or CASES:
        for noise in NOISES:
            print("\n".join(rows(case, noise, arguments.seeds)), flush=True)


def rows(case: str, noise: str, seeds: int) -> Iterator[str]:
    outcomes = [CASES[case](partial(NOISES[noise], np.random.default_rng(seed))) for seed in range(seeds)]
    warned = np.array([bool(result.warnings) for result, _ in outcomes])
    for name in outcomes[0][1]:
        value, lower, upper, truth = np.swapaxes([figures[name] for _, figures in outcomes], 0, 1)
        squared_errors = np.mean((value - truth) ** 2, axis=1)
        squared_half_widths = np.mean(((upper - lower) / 2) ** 2, axis=1)
        held = np.mean((lower <= truth) & (truth <= upper))
        width = np.sqrt(squared_half_widths.mean() / squared_errors.mean()) / _NORMAL
        far_off = squared_errors > _FAR_OFF**2 * squared_half_widths
        counts = f"{warned.sum()} of {seeds} | {far_off.sum()} | {warned[far_off].sum()}"
        yield f"| {name} | {noise} | {100 * held:.0f} % | {width:.1f} | {counts} |"


if __name__ == "__main__":
    main()
