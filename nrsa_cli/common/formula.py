"""Formulas: arithmetic in Python's notation, over numbers, text and curves.

A formula is parsed and interpreted here, and never run as Python. All arithmetic is in real or complex
floats, so no number can grow without bound. simpleeval would not do, since it has neither curves nor names
that may have no value.
"""

import ast
import operator
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from nrsa_cli.common.formula_functions import FUNCTIONS, NoValue, numeric, real
from nrsa_cli.common.formula_text import parsed, spelled_among
from nrsa_cli.errors import InputError, unknown

Scope = Mapping[str, Any]
CompiledNode = Callable[[Scope], Any]

CONSTANTS = {"pi": np.pi, "e": np.e, "inf": np.inf, "true": True, "false": False}
_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ROUNDING = 1e-12  # two numbers this near are equal, so that 0.1 + 0.2 == 0.3
_FAULTS = (ArithmeticError, TypeError, ValueError, IndexError)


class Inactive(NoValue):
    """The formula needs a variable that has no value at this point."""


class Formula:
    """A parsed formula. `names` are the names that it reads, even CONSTANTS, which a variable may hide."""

    def __init__(self, text: str, tree: ast.expr | None = None) -> None:
        self.text, self.tree = text, tree or parsed(text)
        self.names: list[str] = []
        try:
            self._step = self._compiled(self.tree)
        except RecursionError:
            raise InputError("the formula is nested too deeply. Split it into several.") from None

    def __reduce__(self) -> tuple[object, ...]:
        return formula, (self.text,)

    def __call__(self, scope: Scope) -> Any:
        """Returns a number, a flag, text or a curve. Raises NoValue."""
        try:
            with np.errstate(all="raise", under="ignore"):
                value = self._step(scope)
        except _FAULTS as error:
            raise NoValue(str(error)) from None
        return value.item() if getattr(value, "shape", None) == () else value

    def over_columns(self, scope: Scope) -> Any:
        """Evaluates many points at once, with an array for each name.

        It gives NaN where there is no value.
        """
        try:
            with np.errstate(all="ignore"):
                return real(self._step(scope))
        except (NoValue, *_FAULTS):
            return np.nan

    def names_among(self, known: Collection[str]) -> list[str]:
        """Returns the formula's names as `known` spells them.

        The micro sign and the Greek µ are one letter.
        """
        return [spelled_among(name, known) for name in self.names]

    def refuse_unknown(self, known: list[str]) -> None:
        for name in self.names_among(known):
            if name not in known and name not in CONSTANTS:
                raise unknown("name", name, known)

    def _compiled(self, node: ast.expr) -> CompiledNode:
        count = len(self.names)
        step = self._compile_node(node)
        if isinstance(node, ast.BinOp | ast.Call) and len(self.names) == count:
            _refuse_without_value(node, step)
        return step

    def _compile_node(self, node: ast.expr) -> CompiledNode:
        match node:
            case ast.Constant(value=bool() | int() | float() | complex() | str() | None as value):
                return lambda _: value
            case ast.Name() | ast.Attribute():
                return self._name(_dotted(node))
            case ast.List(items) | ast.Tuple(items):
                steps = [self._compiled(item) for item in items]
                return lambda scope: [step(scope) for step in steps]
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return self._applied(_on_numbers(_ARITHMETIC[type(sign)]), left, right)
            case ast.UnaryOp(ast.USub(), operand):
                return self._applied(_on_numbers(np.negative), operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._applied(numeric, operand)
            case ast.UnaryOp(ast.Not(), operand):
                return self._applied(np.logical_not, operand)
            case ast.BoolOp(word, operands):
                return _logic(isinstance(word, ast.Or), [self._compiled(item) for item in operands])
            case ast.Compare(left, signs, others) if not any(
                isinstance(s, ast.Is | ast.IsNot) for s in signs
            ):
                pairs = zip(signs, pairwise([left, *others]), strict=True)
                return _logic(
                    False, [self._applied(_comparison(sign), *_balanced(*pair)) for sign, pair in pairs]
                )
            case ast.IfExp(test, chosen, otherwise):
                return _choice(*map(self._compiled, (test, chosen, otherwise)))
            case ast.Subscript(curve, ast.Slice(first, last, stride)):
                ends = (end or ast.Constant(None) for end in (first, last, stride))
                return self._applied(_part_of, curve, *ends)
            case ast.Subscript(curve, index):
                return self._applied(_item_of, curve, index)
            case ast.Call(ast.Name(name), arguments, []):
                return self._applied(_function(name, len(arguments)), *arguments)
        raise _not_arithmetic(node)

    def _applied(self, function: Callable[..., Any], *operands: ast.expr) -> CompiledNode:
        steps = [self._compiled(operand) for operand in operands]
        return lambda scope: function(*[step(scope) for step in steps])

    def _name(self, written: str) -> CompiledNode:
        self.names.append(written)

        def look_up(scope: Scope) -> Any:
            name = written if written in scope else spelled_among(written, scope)
            if name not in scope and name not in CONSTANTS:
                raise NoValue(f"there is no '{name}'")
            value = scope[name] if name in scope else CONSTANTS[name]
            if value is None:
                raise Inactive(f"'{name}' is inactive here; write ({name} or 0) to give it a value")
            return value

        return look_up


@lru_cache(maxsize=1024)
def formula(text: str) -> Formula:
    return Formula(text)


def _not_arithmetic(node: ast.expr) -> InputError:
    is_caret = isinstance(getattr(node, "op", None), ast.BitXor)
    remedy = "For a power, write **." if is_caret else "Use names, numbers, comparisons and its functions."
    return InputError(f"a formula is only arithmetic, and cannot hold '{ast.unparse(node):.60}'. {remedy}")


def _refuse_without_value(node: ast.expr, step: CompiledNode) -> None:
    try:
        with np.errstate(all="raise", under="ignore"):
            step({})
    except (NoValue, *_FAULTS) as error:
        raise InputError(f"'{ast.unparse(node):.60}' has no value ({error}). Correct the formula.") from None


def _dotted(node: ast.expr) -> str:
    """Returns the name of a nested output, such as solver.steps."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and not node.attr.startswith("_"):
        return f"{_dotted(node.value)}.{node.attr}"
    raise _not_arithmetic(node)


def _function(name: str, count: int) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise unknown("function", name, FUNCTIONS)
    compute, fewest, most, takes_complex = FUNCTIONS[name]
    if not fewest <= count <= most:
        raise InputError(f"{name}() cannot take {count} values. Give it {fewest}.")
    return _on_numbers(compute) if takes_complex else lambda *operands: compute(*map(real, operands))


def _on_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: function(*map(numeric, operands))


def _balanced(left: ast.expr, right: ast.expr) -> tuple[ast.expr, ast.expr]:
    """Turns a + b - c against 0 into a + b against c, so that the tolerance scales with the terms."""
    match left, right:
        case ast.BinOp(first, ast.Sub(), second), ast.Constant(0):
            return first, second
        case ast.BinOp(first, ast.Add(), second), ast.Constant(0):
            return first, ast.UnaryOp(ast.USub(), second)
    return left, right


def _comparison(sign: ast.cmpop) -> Callable[[Any, Any], Any]:
    if isinstance(sign, ast.In):
        return _is_among
    if isinstance(sign, ast.NotIn):
        return lambda item, items: np.logical_not(_is_among(item, items))
    return lambda left, right: _compared(_COMPARISONS[type(sign)], left, right)


def _compared(compare: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if isinstance(left, str) or isinstance(right, str) or left is None or right is None:
        return compare(left, right)
    as_number = numeric if compare in (operator.eq, operator.ne) else real
    left, right = as_number(left), as_number(right)
    with np.errstate(all="ignore"):
        is_equal = np.abs(left - right) < _ROUNDING * np.maximum(np.abs(left), np.abs(right))
    return compare(np.where(is_equal, right, left), right)


def _is_among(item: Any, items: Any) -> Any:
    if isinstance(items, str):
        return item in items
    return reduce(np.logical_or, (_compared(operator.eq, item, other) for other in items), np.False_)


def _logic(is_or: bool, steps: list[CompiledNode]) -> CompiledNode:
    """Builds `and` or `or`. An inactive operand counts only where the others leave the answer open."""

    def combined(scope: Scope) -> Any:
        value: Any = not is_or
        inactive = None
        for step in steps:
            try:
                operand = step(scope)
            except Inactive as error:
                inactive = error
                continue
            if np.ndim(value) or np.ndim(operand):
                value = (np.logical_or if is_or else np.logical_and)(value, operand)
            elif bool(value := operand) == is_or:
                return value
        is_fallback = is_or and not isinstance(value, bool | np.bool_)  # as in: height or 0
        if inactive is not None and not is_fallback:
            raise inactive
        return value

    return steps[0] if len(steps) == 1 else combined


def _choice(test: CompiledNode, chosen: CompiledNode, otherwise: CompiledNode) -> CompiledNode:
    def choose(scope: Scope) -> Any:
        try:
            verdict = test(scope)
        except Inactive:
            verdict = False
        if np.ndim(verdict):
            return np.where(verdict, chosen(scope), otherwise(scope))
        return chosen(scope) if verdict else otherwise(scope)

    return choose


def _whole(index: Any) -> int:
    if index != int(index):
        raise NoValue(f"the index {index} is not a whole number")
    return int(index)


def _item_of(curve: Any, index: Any) -> Any:
    if np.ndim(index):
        return numeric(curve)[index]  # a comparison picks the items where it is true
    return curve[_whole(index)]


def _part_of(curve: Any, *ends: Any) -> Any:
    return curve[slice(*(None if end is None else _whole(end) for end in ends))]
