"""Arithmetic written as text. Python's parser reads it, but no text from a file can reach Python."""

import ast
import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.problem.callback import PREFIX, REGISTERED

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

type Function = Callable[..., Any]
# A number, a name, or a function with its operands.
type Node = float | str | tuple[Function, tuple[Node, ...]]


def less(a: Any, b: Any) -> Any:
    return np.where(a < b, 1.0, 0.0)[()]


def at_most(a: Any, b: Any) -> Any:
    return np.where(a <= b, 1.0, 0.0)[()]


def where(test: Any, a: Any, b: Any) -> Any:
    """The branch that is not taken may be infinite or undefined."""
    return np.where(test != 0, a, b)[()]


def erf(a: Any) -> Any:
    from scipy import special  # slow to import, and seldom needed

    return special.erf(a)


# Each function with the number of its operands.
FUNCTIONS: dict[str, tuple[Function, int]] = {
    **{name: (getattr(np, name), 1) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh")},
    "erf": (erf, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "mod": (np.mod, 2),
    "where": (where, 3),
}
_OPERANDS_IN_WORDS = {1: "one argument", 2: "two arguments", 3: "three arguments, as in where(t < 5, 100, 0)"}
_FALSE = ast.Constant(0)
_TRUE = ast.Constant(1)


@dataclass(frozen=True)
class Expression:
    """A parsed expression: a tree of numbers, argument names and numpy functions."""

    root: Node
    arguments: frozenset[str]
    names: frozenset[str] = frozenset()  # its other words, which [define] must give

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
            f"cannot read the expression {text!r:.80}. Write arithmetic such as '1 + 0.4*x**2', with no units, "
            "or else one number and its unit, such as '1.5 mm'"
        ) from None
    used: set[str] = set()
    try:
        root = _convert(tree, used, 0)
    except OverflowError:
        raise InputError(
            f"{text!r:.80} does not give a finite number. Check its powers, divisions, roots and logarithms"
        ) from None
    return Expression(root, frozenset(used).intersection(ARGUMENTS), frozenset(used).difference(ARGUMENTS))


def names_in(node: Node) -> set[str]:
    """Its arguments and its other names."""
    if isinstance(node, tuple):
        return set().union(*map(names_in, node[1]))
    return {node} if isinstance(node, str) else set()


def names_in_switches(node: Node) -> set[str]:
    """Those that decide where an expression jumps."""
    if not isinstance(node, tuple):
        return set()
    function, operands = node
    if function in (less, at_most, np.mod):
        return names_in(node)
    in_test = names_in(operands[0]) if function is where else set()
    return in_test.union(*map(names_in_switches, operands))


def names_in_slope(node: Node, name: str) -> set[str]:
    """Those on which the derivative by `name` may depend."""
    if not isinstance(node, tuple) or name not in names_in(node):
        return set()
    if not is_affine(node, {name}) and node[0] not in (np.add, np.subtract):
        return names_in(node)
    function, operands = node
    factors = [operand for operand in operands if name not in names_in(operand)]
    if function is where:
        factors = [operands[0]]
    elif function not in (np.multiply, np.divide):
        factors = []
    return set().union(*map(names_in, factors), *(names_in_slope(operand, name) for operand in operands))


def is_affine(node: Node, names: set[str], *, through_zero: bool = False) -> bool:
    """Whether it has the form b + Σ a_i name_i, with a and b free of the names; if `through_zero`, without b."""
    if not names_in(node) & names:
        return node == 0 or not through_zero
    if not isinstance(node, tuple):
        return True
    function, operands = node
    dependent = [index for index, operand in enumerate(operands) if names_in(operand) & names]
    if function in (np.add, np.subtract, np.negative, np.positive):
        parts = operands
    elif function is where and 0 not in dependent:
        parts = operands[1:]
    elif (function is np.multiply and len(dependent) == 1) or (function is np.divide and dependent == [0]):
        parts = (operands[dependent[0]],)
    else:
        return False
    return all(is_affine(part, names, through_zero=through_zero) for part in parts)


def _convert(node: ast.expr, used: set[str], depth: int) -> Node:
    """From Python's syntax tree to ours. Adds the names that it meets to `used`."""
    if depth > DEEPEST:
        raise InputError(f"the expression is nested more than {DEEPEST} deep; use a table")

    def apply(function: Function, *operands: ast.expr) -> Node:
        parts = tuple(_convert(operand, used, depth + 1) for operand in operands)
        if all(isinstance(part, float) for part in parts):
            return _finite(Expression((function, parts), frozenset())({}))
        return function, parts

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _finite(float(number) if abs(number) < _LARGEST else np.inf)
        case ast.Name(id="pi"):
            return np.pi
        case ast.Name(id=name) if name not in FUNCTIONS:
            used.add(name)
            return name
        case ast.Name(id=name):
            raise InputError(f"'{name}' is a function; write {name}(...)")
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], operand)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], left, right)
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power as ** and not as ^")
        case ast.BinOp(op=ast.Mod()):
            raise InputError("write a remainder as mod(a, b) and not with %")
        case ast.Compare(left=left, ops=[ast.Lt() | ast.LtE() as operator], comparators=[right]):
            return apply(less if isinstance(operator, ast.Lt) else at_most, left, right)
        case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE() as operator], comparators=[right]):
            return apply(less if isinstance(operator, ast.Gt) else at_most, right, left)
        case ast.Compare(ops=[_]):
            raise InputError("compare with <, <=, > or >=; rounding makes equality a matter of chance")
        case ast.Compare(left=left, ops=[first, *others], comparators=[middle, *beyond]):
            # a < b < c is (a < b) and (b < c).
            return apply(where, ast.Compare(left, [first], [middle]), ast.Compare(middle, others, beyond), _FALSE)
        case ast.BoolOp(op=operator, values=[first, *others]):
            # Both are ways to write `where`, so nothing else needs to know them.
            second = ast.BoolOp(operator, others) if len(others) > 1 else others[0]
            truth = ast.Call(ast.Name("where"), [second, _TRUE, _FALSE], [])
            if isinstance(operator, ast.And):
                return apply(where, first, truth, _FALSE)
            return apply(where, first, _TRUE, truth)
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return apply(where, operand, _FALSE, _TRUE)
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in REGISTERED:
            return apply(REGISTERED[name], *operands)
        case ast.Call(func=ast.Name(id=name)) if name.startswith(PREFIX):
            raise InputError(f"'{name}' is a Python function of another program. Write an expression or a table")
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(f"there is no function '{name}'. {suggest(name, FUNCTIONS)}")
            function, count = FUNCTIONS[name]
            if name in ("min", "max") and len(operands) > 2:
                # min(a, b, c) is min(a, min(b, c)).
                rest = ast.Call(ast.Name(name), operands[1:], [])
                return apply(function, operands[0], rest)
            if len(operands) != count:
                raise InputError(f"{name} takes {_OPERANDS_IN_WORDS[count]}")
            return apply(function, *operands)
        case ast.Tuple():
            raise InputError("write decimals with a point and not with a comma")
    words = ", ".join([*ARGUMENTS, "pi", *FUNCTIONS])
    raise InputError(f"an expression holds only numbers, + - * / **, < <= > >=, and, or, not, {words}")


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
