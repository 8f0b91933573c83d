"""Algebraization: a polynomial law from the decay rates in the record."""

import math
from functools import cache
from typing import Any

import numpy as np

from heatinv import ComputationError, Recovered, Unknown, run
from validation.graded import layer
from validation.graded.layer import K_THIN, Law
from validation.rows import Row, largest_error, median, once

_SEVEN, _RECORD = 0.1 * np.arange(1, 8), 0.01 * np.arange(1, 201)


def recover(
    law: Law, exponents: str, *, size: int = 3, noise: float = 0, seed: int = 0, sines: int | None = None
) -> Recovered | None:
    """Prony's method takes its 2 size + 1 readings, and projection the whole record. None if it reports failure."""
    times = _SEVEN[: 2 * size + 1] if exponents == "prony" else _RECORD
    unknown = Unknown("law", of=("x",), basis="polynomial", size=(size,), guess=1, bounds=(0.1, 10))
    problem = law.problem(unknown, times, law.noisy(times, noise, seed), noise / math.sqrt(3) or None)
    # A straight line cannot follow these laws, so that case is judged by its slope and is not held to a tolerance.
    options = {"exponents": exponents} | ({"tolerance": 100.0} if size == 2 else {})
    galerkin: dict[str, Any] = {"basis": "sine", "terms": sines} if sines else {}
    try:
        return run(problem, strategy="algebraization", options={"algebraization": options, "galerkin": galerkin})["law"]
    except ComputationError:
        return None


@cache
def error(law: Law, exponents: str, noise: float = 0, seed: int = 0, sines: int | None = None) -> float:
    found = recover(law, exponents, noise=noise, seed=seed, sines=sines)
    return math.inf if found is None else largest_error(found, law.truth)


def wrong_slopes() -> float:
    wrong = 0
    for law in _MONOTONE:
        found = recover(law, "prony", size=2)
        truth = law.truth(np.array([0, law.depth]))
        wrong += found is None or (found.value[-1] - found.value[0]) * (truth[1] - truth[0]) <= 0
    return wrong


def _answers(exponents: str, noise: float) -> Row:
    return Row(
        f"algebraization, {exponents}",
        f"{K_THIN.label}, noise {noise:g}: runs that do not report failure",
        None,
        0,
        lambda seeds: 100 * sum(math.isfinite(error(K_THIN, exponents, noise, seed)) for seed in range(seeds)) / seeds,
    )


def _noisy(exponents: str, noise: float, published: float | None, limit: float | None) -> Row:
    return Row(
        f"algebraization, {exponents}",
        f"{K_THIN.label}, noise {noise:g}",
        published,
        limit,
        median(lambda seed: error(K_THIN, exponents, noise, seed)),
    )


_MONOTONE = (layer.C_GENTLE, layer.C_FALLING, layer.K_COSINE, layer.C_STEEP, layer.C_HIGH, layer.K_FALLING)
# The published figure, and the limits for Prony's method and for projection.
_CLEAN = {
    layer.C_GENTLE: (None, 2, None),
    layer.C_FALLING: (None, 2, None),
    layer.K_COSINE: (None, 2, None),
    layer.K_SINE: (None, None, None),
    layer.C_STEEP: (2, 5, 2),
    layer.C_HIGH: (None, None, 2),
    layer.K_FALLING: (2, 2, 2),
}

ROWS = [
    *(
        Row(
            f"algebraization, {exponents}", f"{law.label}, clean", published, limits[index], once(error, law, exponents)
        )
        for index, exponents in enumerate(("prony", "projection"))
        for law, (published, *limits) in _CLEAN.items()
    ),
    *(
        Row(
            "algebraization, prony, 3 sines",
            f"{law.label}, clean",
            2,
            None,
            once(error, law, "prony", 0, 0, 3),
        )
        for law in (layer.C_STEEP, layer.K_FALLING)
    ),
    Row("algebraization, prony", "straight lines for 6 monotone laws: wrong slopes", None, 0, once(wrong_slopes), ""),
    *(_answers("prony", noise) for noise in (1e-6, 1e-4, 1e-2)),
    *(_noisy("projection", noise, None, None) for noise in (1e-8, 1e-7, 1e-6)),
    _noisy("projection", 1e-2, 17, None),
    _answers("projection", 1e-2),
]
