"""Other people's files, which are not part of the project."""

from pathlib import Path

import pytest

from heatinv.io.datafile import read_log

SHARED = Path(__file__).resolve().parents[3] / "shared"

pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="the third-party files in ../shared are absent")


@pytest.mark.parametrize(
    ("file", "rows", "end", "name", "first", "unit"),
    [
        ("loggers/benchlink_34972A_a.csv", 13, 119.984, "101", 19.6, "degC"),
        ("loggers/hobo_20024354_comma.csv", 51, 43673, "Temp", 18.771, "degC"),
        ("loggers/hobo_20024354_semicolon.txt", 51, 43673, "Temp", 18.771, "degC"),
        ("loggers/hobo_20024354_fahrenheit.csv", 52, 43673, "Temp", 65.788, "degF"),
        ("loggers/hobo_6265.csv", 49, 3 * 86400, "Temp", 21.855, "degC"),
        ("loggers/labview_multi_time_column.lvm", 3, 3.90625e-5, "Acceleration", 0.532608, None),
        ("loggers/labview_short.lvm", 10, 9 * 3.90625e-5, "Response", 1.204792, None),
        ("loggers/labview_with_comments.lvm", 9, 9.723275, "Temperatura", 5.479238, "degC"),
        ("loggers/picolog_adc24.csv", 309, 308, "Single-ended 12 Ave.", 0.029847, None),
        ("loggers/toa5_cr6_day.dat", 2, 86400, "PAR_Den_Avg", 20.86722, None),
        ("cases/copper-disc/Black-Copper_q50_Temp.csv", 101, 100, "Temperature", 294.073237, "K"),
        ("cases/laser-flash/shot1.csv", 16500, 0.999933, "detector_V", -6.0123, None),
        ("cases/office-wall/DataOWall.csv", 864, 863 * 300, "T_int", 16.92, "degC"),
        ("cases/stator-wall/DATA.csv", 4546, 4833.887, "Temperature", 21.1339, None),
    ],
)
def test_export(file, rows, end, name, first, unit):
    log = read_log(SHARED / file)
    channel = log.column(name)
    assert (len(log.times), channel.values[0], channel.unit) == (rows, first, unit)
    assert log.times[-1] == pytest.approx(end)
    assert log.warnings == []
    assert all("missing" in warning for warning in channel.warnings)
