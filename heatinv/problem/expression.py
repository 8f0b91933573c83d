"""Arithmetic written as text. Python's parser reads it, but nothing in it can reach Python."""

import ast
import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatinv.errors import InputError, suggest

ARGUMENTS = ("x", "y", "z", "t", "T")
LONGEST = 10_000  # characters; a longer text is a table in disguise, and slow to evaluate
DEEPEST = 200  # levels of nesting; evaluation recurses, and must stay within Python's limit
_LARGEST = 1e308  # Python's integers can be too large for a float

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh")},
    "min": np.minimum,
    "max": np.maximum,
}

# A number, an argument's name, or a function with its operands.
type Node = float | str | tuple[Callable[..., Any], tuple[Node, ...]]


@dataclass(frozen=True)
class Expression:
    """A parsed expression: a tree of numbers, argument names and numpy functions."""

    root: Node
    arguments: frozenset[str]

    def __call__(self, arguments: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return _evaluate(self.root, arguments)


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    """Raises InputError unless the text is plain arithmetic. Parts without arguments are worked out at once."""
    if len(text) > LONGEST:
        raise InputError(f"the expression is longer than {LONGEST} characters; use a table")
    try:
        with warnings.catch_warnings(action="ignore"):
            # '#' would start a comment and silently drop the rest.
            words = text.replace("#", "?").split()
            tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the expression {text!r:.80}. Write arithmetic such as '1 + 0.4*x**2', with no units"
        ) from None
    used: set[str] = set()
    try:
        return Expression(_convert(tree, used, 0), frozenset(used))
    except OverflowError:
        raise InputError(
            f"{text!r:.80} does not give a finite number. Check its powers, divisions, roots and logarithms"
        ) from None


def _convert(node: ast.expr, used: set[str], depth: int) -> Node:
    """From Python's syntax tree to ours. Adds the arguments that it meets to `used`."""
    if depth > DEEPEST:
        raise InputError(f"the expression is nested more than {DEEPEST} deep; use a table")

    def apply(function: np.ufunc, *operands: ast.expr) -> Node:
        parts = tuple(_convert(operand, used, depth + 1) for operand in operands)
        if all(isinstance(part, float) for part in parts):
            return _finite(Expression((function, parts), frozenset())({}))
        return function, parts

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _finite(number if abs(number) < _LARGEST else np.inf)
        case ast.Name(id="pi"):
            return np.pi
        case ast.Name(id=name) if name in ARGUMENTS:
            used.add(name)
            return name
        case ast.Name(id=name):
            raise InputError(f"'{name}' has no meaning in an expression. {suggest(name, [*ARGUMENTS, 'pi'])}")
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], operand)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], left, right)
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power as ** and not as ^")
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            if name not in _FUNCTIONS:
                raise InputError(f"there is no function '{name}'. {suggest(name, _FUNCTIONS)}")
            function = _FUNCTIONS[name]
            if function.nin == 2 and len(operands) > 2:
                # min(a, b, c) is min(a, min(b, c)).
                rest = ast.Call(ast.Name(name), operands[1:], [])
                return apply(function, operands[0], rest)
            if len(operands) != function.nin:
                raise InputError(f"{name} takes {'one argument' if function.nin == 1 else 'two or more arguments'}")
            return apply(function, *operands)
        case ast.Tuple():
            raise InputError("write decimals with a point and not with a comma")
    raise InputError(f"an expression holds only numbers, + - * / **, {', '.join([*ARGUMENTS, 'pi', *_FUNCTIONS])}")


def _finite(number: float) -> float:
    if not np.isfinite(number):
        raise OverflowError
    return float(number)


def _evaluate(node: Node, arguments: Mapping[str, Any]) -> Any:
    if isinstance(node, float):
        return node
    if isinstance(node, str):
        return arguments[node]
    function, operands = node
    return function(*(_evaluate(operand, arguments) for operand in operands))
