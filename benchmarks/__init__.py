"""heatinv beside its peers, in one run and at equal accuracy. Run `python -m benchmarks`; see docs/performance.md."""

import os

# Must precede numpy. Every contender gets one core.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
