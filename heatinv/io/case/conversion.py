"""Brings the columns of one file into the case's units, and says what it did."""

from dataclasses import dataclass

import numpy as np

from heatinv.errors import InputError
from heatinv.io.case.headings import seems_not_si, to_si
from heatinv.io.datafile import Channel
from heatinv.io.datafile.preamble import place_of
from heatinv.io.datafile.units import temperature_conversion


@dataclass(frozen=True)
class Converter:
    file_name: str
    case_unit: str  # of temperatures: "degC" or "K"
    warnings: list[str]  # the case's, which this adds to

    def warn(self, words: str) -> None:
        self.warnings.append(f"{self.file_name}: {words}")

    def values(self, channel: Channel, name: str, *, is_temperature: bool, stated: str | None = None) -> np.ndarray:
        """The channel's own array, unless it had to be converted. `stated` is the `temperature_unit` of [data]."""
        self.warnings.extend(channel.warnings)
        if not is_temperature:
            return channel.values
        if stated and channel.unit and stated != channel.unit:
            raise InputError(
                f"{self.file_name} gives '{name}' in {channel.unit}, but [data] says {stated}; "
                "correct or remove its `temperature_unit`"
            )
        unit = stated or channel.unit or self.case_unit
        if unit == self.case_unit:
            return channel.values
        if not stated:
            self.warn(f"column '{name}' is in {unit}, and was converted to {self.case_unit}.")
        factor, offset = temperature_conversion(unit, self.case_unit)
        return channel.values * factor + offset

    def differences(self, values: np.ndarray, unit: str | None) -> np.ndarray:
        """Differences of temperature, in kelvin."""
        factor, _ = temperature_conversion(unit or self.case_unit, self.case_unit)
        return values * factor

    def warn_of_unused_units(self, channel: Channel, name: str) -> None:
        """For a column of temperatures that was taken to be in the case's unit, as it states no known one."""
        taken = f"column '{name}' was taken to be in {self.case_unit}"
        others = [mention for mention in channel.mentions if mention.unit != self.case_unit]
        if channel.other_unit:
            self.warn(f"{taken}, but the file says {channel.other_unit!r}. Convert it, or give its sensor a `gain`.")
        elif others:
            named = f"{place_of(others[0].line)} names {others[0].unit}"
            self.warn(f"{taken}, but {named}. State the column's unit to confirm or change that.")

    def factor(self, heading: str, argument: str) -> float:
        """What takes a column of x, y, z or t to metres or seconds; 1 for any other argument."""
        factor, unit = to_si(heading, argument)
        if factor != 1:
            target = "seconds" if argument == "t" else "metres"
            self.warn(f"column '{heading}' is in {unit}, and was converted to {target}.")
        return factor

    def warn_if_not_si(self, heading: str) -> None:
        if seems_not_si(heading):
            self.warn(
                f"column '{heading}' was used as it stands, as if in W, J, m and kg, "
                "but its heading names another unit. Convert it, or give its sensor a `gain`."
            )
