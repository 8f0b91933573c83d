"""Compiled loops, for the core and the built-in plugins. It is no part of the public API.

    this module   whether some work is worth compiling; it does not import numba
    kernels       compiling a function, and the cache of the compiled code
    lanes         arithmetic on eight numbers at once

Loading numba takes about half a second. So every compiled routine has a twin in numpy for short work, and the modules
that hold kernels are imported only where they are about to be used.
"""

import os

LANES = 8  # numbers that a kernel's inner loops take at once
loading_times: list[float] = []  # seconds that each kernel took to load or to compile in this process


def is_worth_compiling(work: float, threshold: float) -> bool:
    """By the size of the work alone, so that a case always gives the same digits.

    The environment variable HEATINV_COMPILE overrules that with "always" or "never".
    """
    choice = os.environ.get("HEATINV_COMPILE")
    if choice in ("always", "never"):
        return choice == "always"
    return work >= threshold
