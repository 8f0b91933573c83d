"""The findings of a design or a rehearsal, in sentences for the terminal and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

from heatinv.analysis.record import ResultRecord
from heatinv.io.output.record import has_band
from heatinv.report.words import amounts, difference


def sentences(result: ResultRecord) -> Iterator[str]:
    """None for an ordinary run."""
    if result.findings.get("design"):
        yield from _design(result, result.findings["design"])
    if result.findings.get("rehearsal"):
        yield from _rehearsal(result, result.findings["rehearsal"])


def _design(result: ResultRecord, design: Mapping[str, Any]) -> Iterator[str]:
    yield "This is a prediction, from noiseless readings of the nominal values."
    for name, found in design["unknowns"].items():
        unknown = result[name]
        words = f"{name}: the strategy gives no band"
        if has_band(unknown):
            words = f"{name}: expect a 95 % band of ± {difference(found['half_width'], unknown.unit)} on average"
        if unknown.axes:
            words += f"; smoothing alone misses by {difference(found['bias'], unknown.unit)} (rms)"
        yield f"{words}."
    for experiment, (first, last) in design.get("windows", {}).items():
        readings = f"The readings of {experiment}" if experiment else "The readings"
        yield (
            f"{readings} from {amounts([first, last], 's', ' to ', digits=4)} hold 80 % "
            "of the information on the unknowns that do not depend on time."
        )
    for name, at in design.get("sensors", {}).items():
        coordinates = ", ".join(f"{x:.6g}" for x in at)
        yield f"Sensor {name}: at = [{coordinates}]"


def _rehearsal(result: ResultRecord, rehearsal: Mapping[str, Any]) -> Iterator[str]:
    yield (
        f"This is the first of {rehearsal['repeats']} simulated tests; {rehearsal['warned']} of them drew warnings "
        f"and {rehearsal['failed']} failed."
    )
    for name, found in rehearsal["unknowns"].items():
        unknown = result[name]
        band = "The strategy gives no band."
        if has_band(unknown):
            band = (
                f"The band is ± {difference(found['half_width'], unknown.unit)} on average "
                f"and holds the truth {100 * found['coverage']:.1f} % of the time."
            )
        yield f"{name}: the real error is {difference(found['error'], unknown.unit)} (rms). {band}"
