"""What the kit found."""

import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from heatinv.errors import HeatinvError, InputError

TINY = 1e-300  # in place of a divisor of zero, so that a check fails and does not crash


class Failure(Exception):
    """A check does not hold. Unlike `assert`, this survives python -O."""


class Unchecked(Exception):
    """A check cannot be made here."""


@dataclass(frozen=True)
class Finding:
    """How one check went.

    Attributes:
        check: What was checked, such as "a step of flux".
        outcome: "passed" or "FAILED"; "refused" if the plugin raised `InputError`, which gives no wrong number and
            so is no failure; "unchecked" if the kit could not make the check.
        detail: The error that was measured, or the reason.
    """

    check: str
    outcome: Literal["passed", "FAILED", "refused", "unchecked"]
    detail: str = ""


@dataclass(frozen=True, repr=False)
class Report:
    """What `check_plugin` found. It is true if no check failed, and prints as one line for each check.

    Attributes:
        name: The plugin's name.
        findings: One `Finding` for each check, in the order in which they were made.
    """

    name: str
    findings: list[Finding] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(finding.outcome != "FAILED" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [self.name]
        for finding in self.findings:
            line = f"  {finding.outcome:9}  {finding.check}"
            lines.append(f"{line}: {finding.detail}" if finding.detail else line)
        verdict = "conforms" if self.passed else "does not conform"
        outcomes = Counter(finding.outcome for finding in self.findings)
        counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
        return "\n".join([*lines, f"{self.name} {verdict}: {counts}"])


def attempt(report: Report, check: str, work: Callable[..., str | None], *arguments: Any) -> Finding:
    """Make one check, and record how it went."""
    try:
        finding = Finding(check, "passed", work(*arguments) or "")
    except Unchecked as reason:
        finding = Finding(check, "unchecked", str(reason))
    except InputError as error:
        finding = Finding(check, "refused", str(error))
    except (Failure, HeatinvError) as error:
        finding = Finding(check, "FAILED", str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        finding = Finding(check, "FAILED", f"{error!r} at {place.filename}, line {place.lineno}")
    report.findings.append(finding)
    return finding


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise Failure(otherwise)


def compare(what: str, found: Any, right: Any, tolerance: float, size: float | None = None) -> str:
    """Require that the largest error is within `tolerance` of `size`, by default the largest right value.

    NaN in `right` is left out. Returns words for the report.
    """
    found = np.asarray(found, float)
    right = np.asarray(right, float)
    require(found.shape == right.shape, f"{what} should have the shape {right.shape}, and not {found.shape}")
    errors = np.where(np.isnan(right), 0, np.nan_to_num(np.abs(found - right), nan=np.inf))
    worst = np.unravel_index(np.argmax(errors), errors.shape)
    size = size or float(np.nanmax(np.abs(right))) or 1.0
    error = float(errors[worst]) / size
    require(
        error <= tolerance,
        f"{what}: {found[worst]:.7g} stands where {right[worst]:.7g} should, an error of {error:.2g} of the signal "
        f"against a tolerance of {tolerance:g}",
    )
    return f"error {error:.1e}"
