import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from heatinv import InputError
from heatinv.problem.expression import DEEPEST, parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", [-1, -4]),
        ("2**-x / 4", [1 / 8, 1 / 16]),
        ("min(x, 3, 1.5) + max(0, x - 1)", [1, 2.5]),
        ("sqrt(abs(-x)) * cos(pi)", [-1, -math.sqrt(2)]),
        ("(x < 2) + 2*(x <= 2) + 4*(x > 1) + 8*(x >= 3)", [3, 6]),
        ("(0 < x < 2) + 2*(x > 1 and 5) + 4*(x > 5 or x > 4 or x < 2) + 8*(not x - 1)", [13, 2]),
        ("where(x > 1, 1/(x - 1), 7) + mod(x + 3, 5)", [11, 1]),
        ("100000000000000000000 * x", [1e20, 2e20]),
        ("erf(x)", [math.erf(1), math.erf(2)]),
        (" log(exp(x))\n + 1", [2, 3]),
        ("x" + "+1" * DEEPEST, [1 + DEEPEST, 2 + DEEPEST]),
    ],
)
def test_arithmetic(text, expected):
    assert parse(text)({"x": np.array([1, 2])}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os')", "x.real", "().__class__", "open('case.toml')", "(lambda: 1)()", "[x][0]", "f'{x}'"),
        *(
            "(y := 1)",
            "1 if x else 2",
            "x == 1",
            "where(x, 1)",
            "sin",
            "sin(*x)",
            "sin(x, x)",
            "sin(x, out=x)",
            "min(x)",
            "True",
        ),
        *("1j", "5 % 2", "1 # + x", "", "\0", "9**9**9", "x + 9**9**9**9", "1/0", "log(0)", "(-8)**(1/3)", "1e999"),
        *("0x" + "f" * 9000, "9" * 9000, "(" * 4000 + "x" + ")" * 4000, "-" * 9000 + "x", "x+" * 4000 + "x"),
        *("(1" + "+1" * 190 + ")/0", "min(" + "x," * 4000 + "x)", "x" + " " * 20_000),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


def _grow(inner):
    operators = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
    functions = {"sin": math.sin, "tanh": math.tanh, "abs": abs, "-": lambda value: -value}

    def joined(left, sign, right):
        assume(abs(right[1]) > 1e-3)
        return f"({left[0]} {sign} {right[0]})", operators[sign](left[1], right[1])

    return st.builds(joined, inner, st.sampled_from(list(operators)), inner) | st.builds(
        lambda name, one: (f"{name}({one[0]})", functions[name](one[1])), st.sampled_from(list(functions)), inner
    )


@given(st.recursive(st.sampled_from([("x", 0.3), ("T", 20.0), ("2", 2.0), ("1.5e-1", 0.15)]), _grow, max_leaves=6))
def test_an_expression_has_the_value_of_its_parts(pair):
    assert parse(pair[0])({"x": 0.3, "T": 20.0}) == pytest.approx(pair[1], rel=1e-6, abs=1e-9)


@settings(max_examples=300)
@given(st.text(max_size=8) | st.lists(st.sampled_from([*"x9()+-*/,.e_'[] ", "**", "min", "exp"])).map("".join))
def test_any_text_gives_a_number_or_an_input_error(text):
    try:
        expression = parse(text)
    except InputError:
        return
    assert isinstance(expression(dict.fromkeys(expression.arguments | expression.names, 0.5)), float)
