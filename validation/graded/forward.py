"""The forward solver: decay rates, and the sine basis."""

from typing import Any, cast

import numpy as np

from heatinv.plugin import HasPencil, build_model
from validation.graded import layer
from validation.graded.layer import STEP, Law
from validation.rows import Row, once

_TIMES = np.linspace(0.1, 2, 96)
_NO_UNKNOWNS = np.zeros(0)


def rate_error(law: Law) -> float:
    model = build_model(law.problem(law.formula, _TIMES, law.surface(_TIMES)), backend="galerkin")
    rates = -cast(HasPencil, model).poles(_NO_UNKNOWNS)[0][:3]
    return float(100 * np.abs(rates / law.modes[0][:3] - 1).max())


def surface_error(options: dict[str, Any]) -> float:
    exact = STEP.surface(_TIMES)
    model = build_model(STEP.problem(STEP.formula, _TIMES, exact), backend="galerkin", options={"galerkin": options})
    return float(100 * np.abs(model.predict(_NO_UNKNOWNS)[:, 0] / exact - 1).max())


def _printed_error(law: Law, printed: tuple[float, ...]) -> float | None:
    return float(100 * np.abs(printed / law.modes[0][: len(printed)] - 1).max()) if printed else None


# The rates as the source prints them. They belong to other depths or other laws, so they are far off.
_PRINTED_RATES = {
    layer.C_GENTLE: (2.01, 19.15),
    layer.C_FALLING: (9.94, 73.39),
    layer.K_COSINE: (3.2, 26.6),
    layer.C_COSINE: (),
    layer.K_SINE: (),
    layer.C_STEEP: (0.73, 7.39, 20.01),
    layer.C_HIGH: (),
    layer.K_FALLING: (),
}
_SINES = {2: (1, 1.4), 3: (1, 1), 10: (None, 0.4), 40: (None, 0.1)}

ROWS = [
    *(
        Row(
            "galerkin, poles",
            f"{law.label}: decay rates {', '.join(f'{rate:.6g}' for rate in law.modes[0][:3])}",
            _printed_error(law, printed),
            1e-4,
            once(rate_error, law),
        )
        for law, printed in _PRINTED_RATES.items()
    ),
    *(
        Row(
            f"galerkin, {terms} sines",
            f"{STEP.label}: surface temperature, t = 0.1 to 2",
            published,
            limit,
            once(surface_error, {"basis": "sine", "terms": terms}),
        )
        for terms, (published, limit) in _SINES.items()
    ),
    Row("galerkin, elements", f"{STEP.label}: surface temperature, t = 0.1 to 2", 1, 1e-4, once(surface_error, {})),
]
