"""The findings of a design or a rehearsal, in sentences for the terminal and the report."""

from collections.abc import Iterator

from heatinv.analysis.record import ResultRecord
from heatinv.report.words import difference_unit, number


def sentences(result: ResultRecord) -> Iterator[str]:
    def sized(name: str, value: float) -> str:
        return f"{number(value)} {difference_unit(result[name].unit)}".rstrip()

    if design := result.findings.get("design"):
        yield "This is a prediction, from noiseless readings of the nominal values."
        for name, own in design["unknowns"].items():
            smoothed = f"; smoothing alone misses by {sized(name, own['bias'])} (rms)" * bool(result[name].axes)
            yield f"{name}: expect a 95 % band of ± {sized(name, own['half_width'])} on average{smoothed}."
        for label, (first, last) in design.get("windows", {}).items():
            yield (
                f"The readings{f' of {label}' * bool(label)} from {number(first, 4)} to {number(last, 4)} s hold 80 % "
                "of the information on the unknowns that do not depend on time."
            )
        for name, at in design.get("sensors", {}).items():
            yield f"Sensor {name}: at = [{', '.join(f'{x:.6g}' for x in at)}]"
    if rehearsal := result.findings.get("rehearsal"):
        yield (
            f"This is the first of {rehearsal['repeats']} simulated tests; {rehearsal['warned']} of them drew warnings "
            f"and {rehearsal['failed']} failed."
        )
        for name, own in rehearsal["unknowns"].items():
            yield (
                f"{name}: the real error is {sized(name, own['error'])} (rms). The band is ± "
                f"{sized(name, own['half_width'])} on average and holds the truth {100 * own['coverage']:.1f} % "
                "of the time."
            )
