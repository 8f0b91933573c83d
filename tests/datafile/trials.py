"""Seeded trials of the parsers. Each raises unless its input gives the right numbers or an InputError.

The tests run a few hundred seeds, and scripts/fuzz.py as many as it has time for.
"""

import datetime
import io
import math
import random
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from heatinv import Contact
from heatinv.errors import InputError
from heatinv.io.datafile import read_log, read_table
from heatinv.problem.expression import parse

TIME_UNITS = {"s": 1, "sec": 1, "ms": 1e-3, "Milliseconds": 1e-3, "min": 60, "Minuten": 60, "h": 3600, "с": 1}
DEGREES = {"°C": "degC", "degC": "degC", "Deg C": "degC", "℃": "degC", "°F": "degF", "ﾟF": "degF", "Kelvin": "K"}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y/%m/%d"]
TITLES = ["Run 7", "Operator:|Kim", "Date:|14.03.2024", "# rig 2", "Serial|1234", "Channels|2", "", "Status:|OK"]


class Truth(NamedTuple):
    times: np.ndarray
    values: np.ndarray  # of the channel "Wall"
    unit: str


def _time_columns(rng, times):
    """The names, the unit and the cells of the columns that give these times, and a line to stand above them."""
    start = datetime.datetime(2023, 1, 1) + datetime.timedelta(seconds=rng.randrange(60_000_000))
    moments = [start + datetime.timedelta(seconds=time) for time in times]
    clock = rng.choice(["%H:%M:%S", "%I:%M:%S %p"]) if times[1] % 1 == 0 else "%H:%M:%S.%f"
    date = rng.choice(DATES)

    def stamps(*forms):
        return [[moment.strftime(form) for form in forms] for moment in moments]

    match rng.randrange(9):
        case 0:
            return ["Timestamp"], "", stamps(rng.choice([f"{date} {clock}", f"{clock} {date}"])), ""
        case 1:
            return ["Date", "Time"], "", stamps(date, clock), ""
        case 2:
            return ["Time"], "", stamps(clock), ""
        case 3:
            cells = [[moment.strftime(f"{date} %H:%M:%S"), str(moment.microsecond // 1000)] for moment in moments]
            return ["Time", "ms"], "", cells, ""
        case 4:
            seconds = "%S" if times[1] % 1 == 0 else "%S.%f"
            names = ["Year", "Month", "Day", "Hour", "Minute", "Second"]
            return names, "", stamps("%Y", "%m", "%d", "%H", "%M", seconds), ""
        case 5:
            setting = rng.choice([f"Interval:|{times[1]:g} s", f"Sample rate = {1 / times[1]!r} Hz"])
            return [rng.choice(["Frame", "Sample", "No."])], "", [[str(row + 1)] for row in range(len(times))], setting
    unit, factor = rng.choice(list(TIME_UNITS.items()))
    return [rng.choice(["Time", "t", "Zeit", "Время"])], unit, [[repr(time / factor)] for time in times], ""


def made_log(rng):
    """The bytes of a log in a random layout, and what it holds."""
    count = rng.randrange(3, 30)
    times = (rng.choice([0.2, 0.25, 1, 5, 60, 900]) * np.arange(count)).round(9).tolist()
    values = np.round(rng.uniform(-40, 70) + np.cumsum([rng.gauss(0, 1) for _ in times]), 2)
    degrees = rng.choice(list(DEGREES))
    names, time_unit, rows, setting = _time_columns(rng, times)
    above = [*rng.sample(TITLES, rng.randrange(4)), *filter(None, [setting])]
    units = [time_unit, *[""] * (len(names) - 1), degrees, degrees]
    names += ["Air", "Wall"]
    rows = [[*row, "20.25", f"{value:.2f}"] for row, value in zip(rows, values, strict=True)]
    if not setting and rng.random() < 0.3:
        names.insert(0, rng.choice(["Time Step", "Scan", "#", "Index"]))
        units.insert(0, "")
        rows = [[str(number), *row] for number, row in enumerate(rows)]

    placing = rng.choice(["name", "under", "above", "setting", "column"])
    header = [names]
    if placing == "name":
        header = [[f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]]
    elif placing in ("under", "above"):
        header.insert(placing == "under", units)
    else:
        above += [f"Time units = {time_unit}"] if time_unit else []
        if placing == "setting":
            above.append(rng.choice([f"Unit:|{degrees}", f"Temperature unit: {degrees}"]))
        else:
            header = [[*names, "Unit"]]
            rows = [[*row, degrees] for row in rows]
    rng.shuffle(above)

    separator = rng.choice(",;\t ")
    if separator in ";\t" and rng.random() < 0.5:
        rows = [[cell.replace(".", ",") if cell.count(".") == 1 else cell for cell in row] for row in rows]
    table = [*header, *rows]
    if separator == " ":
        table = [[(f'"{cell}"' if " " in cell else cell).rjust(32) for cell in row] for row in table]
    ending = separator if rng.random() < 0.15 else ""
    lines = [line.replace("|", separator) for line in above] + [separator.join(row) + ending for row in table]
    text = rng.choice(["\n", "\r\n"]).join([*lines, ""])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), Truth(np.array(times), values, DEGREES[degrees])


def made_logs(seed, path):
    """Returns whether the log was read."""
    content, truth = made_log(random.Random(seed))
    path.write_bytes(content)
    try:
        log = read_log(path)
        channel = log.column("Wall")
    except InputError:
        return False
    assert_allclose(log.times, truth.times, rtol=1e-12, atol=1e-9)
    assert_array_equal(channel.values, truth.values)
    assert channel.unit == truth.unit or truth.unit in [mention.unit for mention in channel.mentions]
    return True


PIECES = [
    *'0019,;\t  \n\n\n".-:#%e/()[]=|+',
    *("t", "A", "1.5", "NaN", "12:00:00", "1/2/2024", "(min)", "°C", "1e999", "1e308", "-1e300", "1e-320", "9" * 25),
    *(
        "Delta_X",
        "X0",
        "Samples",
        "X_Value",
        "Unit",
        "ms",
        "Hour",
        "Year",
        "PM",
        " -> ",
        "Rate: 5 Hz",
        "Frame",
        "Start",
    ),
    *("Start", "Increment", "Sig1", "StartOfData", "***End_of_Header***"),
    *("9999-12-31 23:59:59", "0000-01-01", "²", "٣", "\x0b"),
]
SPECIAL_LOGS = [
    "Samples\t2\t1\nDate\t2024/03/14\t2024/03/14\nTime\t09:30:00\t09:30:00\nX0\t0\t0\nDelta_X\t0.5\t1\n"
    "***End_of_Header***\nX_Value\tA\tB\tComment\n\t1\t5\n\t2\t\nSamples\t2\t1\nX0\t1\t1\nDelta_X\t0.5\t1\n"
    "***End_of_Header***\nX_Value\tA\tB\tComment\n\t3\t6\n\t4\t\n",
    "X0\t0\t0\nDelta_X\t0.1\t0.5\nX_Value\tA\tB\n0\t1\t5\n0.1\t2\t6\n0.2\t3\t7\n",
    "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-3,5e-6,\n0,1,2,\n1,3,4,\n",
    "Record Length,4,,0,20.5\nSample Interval,60,,60,21.5\n,,,120,22.5\nSource,A,,180,23.5\n",
    "09:29:59.000 -> A,B\n09:30:00.123 -> 20.5,7\n09:30:01.123 -> 21.5,7\n",
    "Nsig\t2\nSig1\tTime (min)\nSig2\tA\nStartOfData\n0\t20.5\n1\t21.5\n",
    "% Model:  m\n% Time (h)   T (K), Point: 4T (K), Point: 8\n0          1.5       2\n1          2.5       3\n",
    "        NT11 A   NT11 B\n   X      N: 5     N: 9\n\n   0.      1.      2.\n   1.      2.      3.\n",
]
KEYS = {
    "header_line": [0, 1, 2, 5],
    "first_line": [1, 3, 6, 10**12],
    "names": [["t", "A"], ["t", "A", "B"], ["", ""], []],
    "units": [{"Wall": "K"}, {"Time": "min"}, {"A": ""}],
    "rate": [1e-9, 10],
    "time": ["Time", "Wall", ["Date", "Time"], "column 1"],
    "time_unit": ["d", "ns", "min"],
    "time_format": ["%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%S", "%", "%d %d"],
    "time_zone": ["Europe/Berlin", "-11:30"],
    "time_offset": [-5, 1e300],
    "separator": [" ", ","],
    "decimal": [","],
}


def damaged_log(rng):
    content = rng.choice(SPECIAL_LOGS).encode() if rng.random() < 0.4 else made_log(rng)[0]
    text = content.decode("utf-16" if content.startswith(b"\xff") else "utf-8")
    for _ in range(rng.choice([0, 1, 1, 2, 3, 8])):
        start = rng.randrange(len(text) + 1)
        stop = start + rng.choice([0, 0, 1, 3, 20, 200])
        replacement = rng.choice(["", rng.choice(PIECES), rng.choice(PIECES), text[rng.randrange(start + 1) : start]])
        # A long run shows up a pattern whose time grows faster than its input.
        repeats = 3000 if len(replacement) < 4 and rng.random() < 0.03 else 1
        text = text[:start] + replacement * repeats + text[stop:]
    return text.encode()


def damaged_logs(seed, path):
    """Whatever is read must be a sound log, and what `read` prints of it must give the same times."""
    rng = random.Random(seed)
    path.write_bytes(damaged_log(rng))
    keys = {key: rng.choice(choices) for key, choices in KEYS.items() if rng.random() < 0.04}
    with suppress(InputError):
        read_table(path).column_at(1)
    stream = io.StringIO()
    try:
        log = read_log(path, **keys)
        log.to_csv(stream, with_clock=True)
    except InputError:
        return False
    assert np.isfinite(log.times).all() and (np.diff(log.times) > 0).all()
    for name in log.names:
        values = log.column(name).values
        assert values.shape == log.times.shape and not np.isinf(values).any()
    again = path.with_suffix(".txt")
    again.write_text(stream.getvalue(), "utf-8")
    with suppress(InputError):
        printed = read_log(again)
        assert printed.warnings or np.allclose(printed.times, log.times, rtol=1e-14, atol=0)
    return True


FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "exp", "log", "sqrt", "tanh", "erf")} | {"abs": abs}
OPERATORS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({} * {})": lambda a, b: a * b,
    "({} / {})": lambda a, b: a / b,
    "(({}) ** {})": math.pow,
    "min({}, {})": min,
    "max({}, {})": max,
    "({} < {})": lambda a, b: float(a < b),
    "({} >= {})": lambda a, b: float(a >= b),
    "({} and {})": lambda a, b: float(bool(a and b)),
    "({} or {})": lambda a, b: float(bool(a or b)),
    "where({}, {}, 2)": lambda a, b: b if a else 2.0,
}
POINT = {"x": 0.3, "t": 7.0, "T": -12.5}
TOKENS = [*"()+-*/,.<>=[]{}:@'\"\\_ej01xtT ", "**", "1e308", "9" * 400, "not ", " and ", "lambda", "min(", "²", "\0"]


def made_expression(rng, depth):
    """Its text, and its value by Python's own arithmetic."""
    if depth == 0 or rng.random() < 0.2:
        number = round(rng.uniform(-5, 5), 2)
        return rng.choice([*POINT.items(), (repr(number), number)])
    text, value = made_expression(rng, depth - 1)
    if rng.random() < 0.3:
        name, function = rng.choice(list(FUNCTIONS.items()))
        return f"{name}({text})", function(value)
    other_text, other = made_expression(rng, depth - 1)
    form, operator = rng.choice(list(OPERATORS.items()))
    return form.format(text, other_text), operator(value, other)


def expressions(seed, _path=None):
    rng = random.Random(seed)
    text = "x"
    with suppress(ArithmeticError, ValueError):  # such as the logarithm of a negative number
        text, value = made_expression(rng, 3)
        # The sine of a huge number magnifies the last bit of a power.
        is_sensitive = ("sin" in text or "cos" in text) and ("**" in text or "exp" in text)
        assert is_sensitive or math.isclose(parse(text)(POINT), value, rel_tol=1e-6, abs_tol=1e-9), text
    for _ in range(rng.randrange(1, 4)):
        place = rng.randrange(len(text) + 1)
        piece = rng.choice([*TOKENS, "+x", "<x", ",x", " or x", "-"]) * rng.choice([1, 1, 1, 2, 150, 1500])
        text = text[:place] + piece + text[place + rng.randrange(2) :]
    try:
        expression = parse(text)
    except InputError:
        return False
    point = dict.fromkeys(expression.arguments | expression.names, 1.0) | POINT
    assert np.asarray(expression(point)).dtype == float, text
    return True


POWERS = {"W": 1, "kW": 1e3, "mW": 1e-3, "MW": 1e6}
LENGTHS = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "ft": 0.3048, "in": 0.0254}
STEPS = {"K": 1, "°C": 1, "degC": 1, "deg C": 1, "℃": 1, "°F": 5 / 9, "degF": 5 / 9, "°R": 5 / 9}
PER_AREA_AND_STEP = [
    "{}/{}2{}",
    "{}/{}²{}",
    "{}/({}^2 {})",
    "{}/{}**2/{}",
    "{} / {}2-{}",
    "{}/({}²·{})",
    "{} {}-2 {}-1",
]


def units(seed, _path=None):
    """A heat transfer coefficient in any spelling, and then the same text damaged."""
    rng = random.Random(seed)
    names, factors = zip(*(rng.choice(list(table.items())) for table in (POWERS, LENGTHS, STEPS)), strict=True)
    number = round(rng.uniform(0.1, 99), 2)
    text = f"{number}{rng.choice(['', ' '])}{rng.choice(PER_AREA_AND_STEP).format(*names)}"
    htc = Contact(between=("a", "b"), htc=text).htc
    assert math.isclose(htc, number * factors[0] / factors[1] ** 2 / factors[2]), text
    for _ in range(rng.randrange(1, 4)):
        place = rng.randrange(len(text) + 1)
        piece = rng.choice([*TOKENS, *"%°^·9", "delta_", "dB", "1/", "pi", " per "]) * rng.choice([1, 1, 1, 2, 30])
        text = text[:place] + piece + text[place + rng.randrange(3) :]
    try:
        htc = Contact(between=("a", "b"), htc=text).htc
    except InputError:
        return False
    assert isinstance(htc, str) or math.isfinite(htc), text
    return True


TRIALS = {trial.__name__: trial for trial in (made_logs, damaged_logs, expressions, units)}
