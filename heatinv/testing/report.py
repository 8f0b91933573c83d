"""What the kit found."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from heatinv.errors import HeatinvError, InputError


class Failure(Exception):
    """A check does not hold. Unlike `assert`, this survives python -O."""


class Unchecked(Exception):
    """A check cannot be made here."""


@dataclass(frozen=True)
class Finding:
    """A plugin may refuse a problem with an InputError, as that gives no wrong number."""

    check: str
    outcome: Literal["passed", "FAILED", "refused", "unchecked"]
    detail: str = ""


@dataclass(frozen=True, repr=False)
class Report:
    """In a test, write `assert report.passed, str(report)`."""

    name: str
    findings: list[Finding] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(finding.outcome != "FAILED" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        outcomes = [finding.outcome for finding in self.findings]
        counts = ", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in dict.fromkeys(outcomes))
        lines = [f"  {f.outcome:9}  {f.check}{f': {f.detail}' * bool(f.detail)}" for f in self.findings]
        return "\n".join([self.name, *lines, f"{self.name} {'conforms' if self else 'does not conform'}: {counts}"])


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
    """The largest error as a share of `size`, by default the largest right value. NaN in `right` is left out."""
    found, right = np.asarray(found, float), np.asarray(right, float)
    require(found.shape == right.shape, f"{what} should have the shape {right.shape}, and not {found.shape}")
    errors = np.where(np.isnan(right), 0, np.nan_to_num(np.abs(found - right), nan=np.inf))
    worst = np.unravel_index(np.argmax(errors), errors.shape)
    error = float(errors[worst]) / (size or float(np.nanmax(np.abs(right))) or 1.0)
    require(
        error <= tolerance,
        f"{what}: {found[worst]:.7g} stands where {right[worst]:.7g} should, an error of {error:.2g} of the signal "
        f"against a tolerance of {tolerance:g}",
    )
    return f"error {error:.1e}"
