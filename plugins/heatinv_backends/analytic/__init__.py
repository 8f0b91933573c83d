"""Eigenfunction series for a uniform slab, cylinder or sphere."""

from dataclasses import dataclass
from typing import Literal

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem


@dataclass(frozen=True)
class Options:
    modes: int | None = None  # by default, as many as the noise calls for
    eigenfunctions: Literal["exact", "series", "orthogonal-series"] = "exact"
    terms: int = 40  # of a power series

    def __post_init__(self) -> None:
        if self.modes is not None and not 1 <= self.modes <= 2000:
            raise InputError("should be from 1 to 2,000", ("modes",))
        if not 4 <= self.terms <= 60:
            raise InputError("should be from 4 to 60", ("terms",))


class Analytic:
    protocol = PROTOCOL
    summary = "eigenfunction series for a uniform slab, cylinder or sphere, with loads by Duhamel's integral"
    # It has its own closed forms, so a new term or kind of sensor in `conduction` does not reach it.
    handles = frozenset(
        {"layers", "steady", "transient", "unknown loads", "unknown properties", "switches", "tables in formulas"}
        | {f"{quantity} sensors" for quantity in ("temperature", "flux", "conductivity")}
    )
    offers = frozenset({"jacobian"})
    options = Options

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        from heatinv_backends.analytic.model import SeriesModel

        if options.eigenfunctions != "exact" and problem.geometry.shape != "slab":
            raise InputError("power series are for a slab only", ("solver", "analytic", "eigenfunctions"))
        return SeriesModel(problem, options, context)
