"""What the author of a weak form is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from heatinv.plugin import InputError, suggest


@dataclass(frozen=True, eq=False, kw_only=True)
class Place:
    """One region or boundary of the case, as UFL expressions.

    `at["conductivity"]` is the value that the case gives here under that key, or under that name among the region's
    `parameters`. It is a scalar in SI units, whether the case has a number, an expression, a table or an unknown.
    `at["heat_capacity"]` is also there when the case gives `density` and `specific_heat`, or is steady.

    Attributes:
        name: The name of the region or boundary in the case.
        T: The temperature, in the case's `temperature_unit`.
        rate: ∂T/∂t, in K/s. It is zero in a steady case.
        v: The test function.
        mesh: The DOLFINx mesh, in metres, for `ufl.SpatialCoordinate` and `ufl.FacetNormal`.
        absolute_zero: In the unit of T, so that T − absolute_zero is in kelvin.
        options: The backend's options.
    """

    name: str
    T: Any
    rate: Any
    v: Any
    mesh: Any
    absolute_zero: float
    options: Any
    _table: str
    _values: Mapping[str, Any]

    def __getitem__(self, key: str) -> Any:
        """A value that the form needs. A case that lacks it is refused."""
        if key not in self._values:
            given = suggest(key, self._values) if self._values else ""
            raise InputError(f"the backend's weak form needs `{key}` here. {given}".strip(), (self._table, self.name))
        return self._values[key]

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def get(self, key: str, default: Any = 0) -> Any:
        """A value that the case may leave out. UFL drops a term that has a factor of zero."""
        return self._values.get(key, default)
