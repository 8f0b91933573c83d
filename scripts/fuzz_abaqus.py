"""Tries random Abaqus decks, sound and damaged, under caps on memory and time. A failure prints its seed.

    python scripts/fuzz_abaqus.py SECONDS [FIRST_SEED]

The seconds are those of the processor.
"""

import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

_MEMORY = 3 * 2**30  # bytes of address space, of which the libraries map about one third
_SECONDS_EACH = 2  # of the processor, for a deck that should take milliseconds


def _too_slow(*_: object) -> None:
    raise TimeoutError


def main(seconds: float, seed: int) -> int:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from meshing.abaqus_decks import check_damaged, check_sound

    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    signal.signal(signal.SIGPROF, _too_slow)
    counts = {"sound": 0, "damaged and read": 0, "damaged and refused": 0, "failed": 0}
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        while time.process_time() - start < seconds:
            signal.setitimer(signal.ITIMER_PROF, _SECONDS_EACH)
            try:
                if seed % 5 == 0:
                    check_sound(seed, Path(folder))
                    outcome = "sound"
                else:
                    outcome = "damaged and read" if check_damaged(seed, Path(folder)) else "damaged and refused"
            except Exception as error:
                where = traceback.extract_tb(error.__traceback__)[-1]
                print(f"seed {seed}: {error!r:.150} in {where.name}, line {where.lineno}", flush=True)
                outcome = "failed"
            signal.setitimer(signal.ITIMER_PROF, 0)
            counts[outcome] += 1
            seed += 1
    print(f"{time.process_time() - start:.0f} s:", counts)
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0))
