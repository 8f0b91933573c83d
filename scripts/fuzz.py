"""Runs the seeded trials of the parsers of logs, expressions and units, under caps on memory and time.

    .venv/bin/python scripts/fuzz.py --minutes 60
    .venv/bin/python scripts/fuzz.py --only damaged_logs --first-seed 4711 --seeds 1

It prints the first seed of each kind of failure, and ends with status 1 if there was any. It needs Linux.
"""

import argparse
import itertools
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 2 << 30  # of address space: the libraries' own, and far more than these small inputs need
MOST_SECONDS = 5  # of processor time for one input, which ordinarily takes milliseconds


class TooSlow(BaseException):
    """No Exception, so that the code under trial cannot swallow it."""


def _too_slow(*_: object) -> None:
    raise TooSlow


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=1, help="of processor time")
    parser.add_argument("--only", help="one trial's name")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, help="at most so many")
    return parser.parse_args()


def _outcome(trial: Callable[[int, Path], bool], seed: int, path: Path, seen: set[str]) -> str:
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        return "accepted" if trial(seed, path) else "refused"
    except (Exception, TooSlow) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename]
        last = frames[-2 if isinstance(error, TooSlow) else -1]
        kind = f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"
        if kind not in seen:
            seen.add(kind)
            print(f"{trial.__name__}, seed {seed}: {kind}: {error!s:.300}", flush=True)
        return "failed"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main() -> int:
    arguments = _arguments()
    os.environ["OMP_NUM_THREADS"] = "1"
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from datafile.trials import TRIALS

    trials = [TRIALS[arguments.only]] if arguments.only else list(TRIALS.values())
    warnings.simplefilter("error", RuntimeWarning)
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGPROF, _too_slow)
    counts: dict[str, Counter[str]] = {trial.__name__: Counter() for trial in trials}
    seen: set[str] = set()
    start = time.process_time()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder, suppress(KeyboardInterrupt):  # An interrupted run reports too.
        for seed in itertools.islice(itertools.count(arguments.first_seed), arguments.seeds):
            if time.process_time() - start > 60 * arguments.minutes:
                break
            for trial in trials:
                counts[trial.__name__][_outcome(trial, seed, Path(folder, "log.csv"), seen)] += 1
    for name, outcomes in counts.items():
        print(f"{name}: " + ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items())))
    print(f"{time.process_time() - start:.0f} s of processor time")
    return 1 if seen else 0


if __name__ == "__main__":
    sys.exit(main())
