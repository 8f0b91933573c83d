"""One verdict for each unknown: sound, use with care, or do not use."""

from collections.abc import Mapping, Sequence

import numpy as np

from heatinv.analysis.causes import LIKELIEST
from heatinv.analysis.record import Recovered
from heatinv.analysis.sensitivities import BOTH, CAPACITY, DEPTH, Sensitivity

SOUND, WITH_CARE, UNUSABLE = "sound", "use with care", "do not use"
# The band's typical half-width, as a share of the unknown's size, from which it is of little use or of none.
_WIDE = 0.25
_TOO_WIDE = 1.0
_MOSTLY = 0.5  # of an argument's range, if that much is undetermined
# An unchecked input is noted if its usual error moves the unknown by this share, and by this share of the band.
_NOTEWORTHY = 0.01
_NOTEWORTHY_OF_BAND = 0.1
_HANGS_ON = 0.12  # the share from which that also lowers the verdict
NO_REDUNDANCY = (
    "The unknowns can follow whatever the sensors read, so a wrong position, lag, property or loss may not show."
)


def verdicts(
    unknowns: Mapping[str, Recovered],
    undetermined: Mapping[str, Mapping[str, list]],
    warnings: Sequence[str],
    *,
    is_unchecked: bool = False,
    sensitivities: Mapping[str, Sequence[Sensitivity]] | None = None,
) -> dict[str, dict[str, str | float]]:
    """By name: the `verdict`, its `reason`, the `relative_half_width` of the band, and perhaps a `note`.

    `warnings` are those of the fit and its checks. One that quotes some unknowns' names concerns only those.
    The model `is_unchecked` if the unknowns can absorb whatever the sensors read.
    """
    found: dict[str, dict[str, str | float]] = {}
    for name, unknown in unknowns.items():
        if not np.isfinite(unknown.value).any():
            continue
        own = [text for text in warnings if f"'{name}'" in text]
        own += [text for text in warnings if not any(f"'{other}'" in text for other in unknowns)]
        share = _relative_half_width(unknown)
        verdict, reason = _judged(unknown, share, undetermined.get(name, {}), own)
        unchecked = _unchecked_inputs((sensitivities or {}).get(name, ()), share)
        if verdict == SOUND and unchecked and unchecked[0].usual_change > max(_HANGS_ON, share):
            verdict = WITH_CARE
            reason = (
                f"an error of the usual size in {unchecked[0].input} would put it off by "
                f"{100 * unchecked[0].usual_change:.0f} %, which the readings cannot rule out"
            )
        elif verdict == SOUND and is_unchecked:
            reason = "no check found a fault, but the readings cannot check the case"
        found[name] = {"verdict": verdict, "reason": reason, "relative_half_width": share}
        note = _note(name, unchecked, is_unchecked)
        if note and verdict != UNUSABLE:
            found[name]["note"] = note
    return found


def _unchecked_inputs(sensitivities: Sequence[Sensitivity], half_width: float) -> list[Sensitivity]:
    """Those that matter and whose error would not show, the weightiest first. One sensor stands for all."""
    least = max(_NOTEWORTHY, _NOTEWORTHY_OF_BAND * half_width)
    unchecked = [own for own in sensitivities if not own.is_checked and own.usual_change > least]
    unchecked.sort(key=lambda own: -own.usual_change)
    left_out = [own.input for own in unchecked if own.input.startswith(DEPTH)][1:]
    if any(own.input == CAPACITY for own in unchecked):
        left_out.append(BOTH)
    return [own for own in unchecked if own.input not in left_out]


def _note(name: str, unchecked: Sequence[Sensitivity], is_unchecked: bool) -> str:
    """What the readings cannot check, and how much hangs on it."""
    sentences = [NO_REDUNDANCY] if is_unchecked else []
    if unchecked:
        changes = [f"by {float(f'{100 * own.change:.2g}'):g} % for each {own.step} in {own.input}" for own in unchecked]
        listed = " and ".join(filter(None, [", ".join(changes[:-1]), changes[-1]]))
        sentences.append(f"{name} moves {listed}.")
        unseen = "" if is_unchecked else "The readings cannot rule that out. "
        sentences.append(f"{unseen}Give such an input a deviation, and the band will cover it.")
    return " ".join(sentences)


def _judged(unknown: Recovered, share: float, undetermined: Mapping[str, list], warnings: list[str]) -> tuple[str, str]:
    for argument, stretches in undetermined.items():
        lost = sum(high - low for low, high in stretches) / np.ptp(unknown.axes[argument])
        if lost > _MOSTLY:
            return UNUSABLE, f"the readings do not determine it over {100 * lost:.0f} % of the range of {argument}"
    # An offset or a small loss may truly be near zero, and is then known well enough.
    is_judged_by_size = unknown.quantity != "offset" and (unknown.axes or not unknown.lower <= 0 <= unknown.upper)
    if is_judged_by_size and share > _TOO_WIDE:
        return UNUSABLE, "its band is wider than it is large"
    if is_judged_by_size and share > _WIDE and not ((unknown.lower > 0) | (unknown.upper < 0)).any():
        return UNUSABLE, "it can nowhere be told from zero"
    if warnings:
        return WITH_CARE, _as_reason(warnings)
    if is_judged_by_size and share > _WIDE:
        return WITH_CARE, f"its band is ± {100 * share:.0f} % of its size"
    if not is_judged_by_size and unknown.quantity != "offset":
        return WITH_CARE, "it cannot be told from zero"
    return SOUND, "no check found anything that its band does not allow for"


def _as_reason(warnings: list[str]) -> str:
    """The first sentence of the first warning; and the likeliest cause, if any warning names one."""
    sentences = [sentence.rstrip(".") for warning in warnings for sentence in warning.split(". ")]
    causes = [sentence for sentence in sentences if sentence.startswith(LIKELIEST)]
    return "; ".join(sentence[0].lower() + sentence[1:] for sentence in [sentences[0], *causes[:1]])


def _relative_half_width(unknown: Recovered) -> float:
    known = np.isfinite(unknown.value)
    value = np.asarray(unknown.value)[known]
    half_width = np.median(np.asarray(unknown.upper - unknown.lower)[known]) / 2
    # A temperature's zero is arbitrary, so its size is at least a degree.
    size = max(np.abs(value).max(), np.ptp(value), 1.0 if unknown.unit in ("°C", "K") else np.finfo(float).tiny ** 0.5)
    return float(half_width / size)
