"""One figure to reproduce, and the table of them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from heatinv import Recovered

HEADER = ("Method", "Case and figure", "Published", "Limit", "Reached", "Verdict")


@dataclass(frozen=True)
class Row:
    """Every figure is an error, so less is better. `measure` takes a number of repeats, such as noise seeds."""

    method: str
    case: str
    published: float | None
    limit: float | None  # what the tests hold the figure to
    measure: Callable[[int], float]  # infinite if the method gives no answer
    unit: str = "%"


def largest_error(found: Recovered, truth: Callable[[np.ndarray], np.ndarray]) -> float:
    """Of a function of x, in per cent."""
    return float(100 * np.abs(found.value / truth(found.axes["x"]) - 1).max())


def median(measure: Callable[[int], float]) -> Callable[[int], float]:
    """Turn a figure of one seed into its median over a number of seeds."""
    return lambda seeds: float(np.median([measure(seed) for seed in range(seeds)]))


def once(measure: Callable[..., float], *arguments: object) -> Callable[[int], float]:
    """A figure that involves no noise."""
    return lambda _: measure(*arguments)


def verdict(row: Row, reached: float) -> str:
    # Written so that NaN passes nothing.
    if row.limit is not None and not reached <= row.limit:
        return "**over the limit**"
    if row.published is not None:
        return "meets published" if _rounded(reached) <= _rounded(row.published) else "**misses published**"
    return "" if row.limit is None else "within limit"


def table(rows: Iterable[Row], seeds: int) -> Iterator[tuple[str, bool]]:
    """The lines of a Markdown table, each as soon as it is measured, and whether it is as expected."""
    yield _line(HEADER), True
    yield _line("---" for _ in HEADER), True
    for row in rows:
        reached = row.measure(seeds)
        figures = (_figure(figure, row.unit) for figure in (row.published, row.limit, reached))
        kept = row.limit is None or reached <= row.limit
        yield _line((row.method, row.case, *figures, verdict(row, reached))), kept


def _figure(figure: float | None, unit: str) -> str:
    if figure is None:
        return ""
    return "no answer" if math.isinf(figure) else f"{_rounded(figure):g} {unit}".strip()


def _rounded(figure: float) -> float:
    return float(f"{figure:.3g}" if figure >= 1e-3 else f"{figure:.0e}")


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
