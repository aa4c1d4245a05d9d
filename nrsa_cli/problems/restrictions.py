"""The restrictions that are known without a call: rules that points must keep, and conditional variables."""

import ast
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import islice, pairwise
from typing import Any, NamedTuple

from nrsa_cli.common.formula import CONSTANTS, Formula, Inactive, formula
from nrsa_cli.common.formula_functions import NoValue
from nrsa_cli.common.formula_text import refuse_as_condition
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.values import Values
from nrsa_cli.problems.variables import Variable

Scope = dict[str, Any]  # each variable's value, by its name
_MOST_COUNTED = 20_000


class Margin(NamedTuple):
    """One comparison of a rule. It holds where `smaller` is at most `larger`, or equal to it."""

    smaller: Formula
    larger: Formula
    is_equality: bool
    is_strict: bool
    rule: str


class Restrictions:
    def __init__(self, variables: Sequence[Variable], rules: Sequence[str]) -> None:
        self._variables, self._names = variables, [variable.name for variable in variables]
        self._rules = [_formula_of(f"the rule '{text}'", text, self._names) for text in rules]
        self._conditions = {
            variable.name: _formula_of(f"variable '{variable.name}': when", variable.when, self._names)
            for variable in variables
            if variable.when
        }
        self._order = self._parents_first()
        self.margins = [margin for rule in self._rules for margin in self._margins(rule.tree, rule.text)]
        self.parents = {
            name for condition in self._conditions.values() for name in condition.names_among(self._names)
        }
        self.ruled = {name for rule in self._rules for name in rule.names_among(self._names)}

    def _parents_first(self) -> list[str]:
        needs = {
            name: set(self._names) & set(condition.names_among(self._names))
            for name, condition in self._conditions.items()
        }
        try:
            return list(TopologicalSorter(dict.fromkeys(self._names, ()) | needs).static_order())
        except CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"the conditions under 'when' form a circle: {circle}. Break it.") from None

    def check(self) -> None:
        """Refuses rules and conditions that must be mistakes."""
        for rule in self._rules:
            if isinstance(rule.tree, ast.BinOp | ast.Constant):
                raise InputError(f"the rule '{rule.text}' compares nothing. Write it as in: a + b <= 1.")
        for condition in (*self._rules, *self._conditions.values()):
            for node in ast.walk(condition.tree):
                if isinstance(node, ast.Compare) and isinstance(node.left, ast.Name):
                    self._refuse_other_choices(node.left.id, node.comparators[0])

    def _refuse_other_choices(self, name: str, compared: ast.expr) -> None:
        choices = self._variables[self._names.index(name)].choices if name in self._names else ()
        for node in ast.walk(compared):
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and len(choices) > 1 and node.value not in choices:  # type: ignore[attr-defined]
                raise unknown(f"choice of '{name}'", ast.literal_eval(node), map(str, choices))

    def _margins(self, node: ast.expr, rule: str) -> Iterator[Margin]:
        """Yields the numeric comparisons that must all hold for the rule to hold."""
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            for operand in node.values:
                yield from self._margins(operand, rule)
        if not isinstance(node, ast.Compare):
            return
        for sign, sides in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            left, right = (Formula(rule, side) for side in sides)
            if isinstance(sign, ast.Gt | ast.GtE):
                left, right = right, left
            is_of_numbers = not any(map(self._is_text, (*left.names, *right.names)))
            if is_of_numbers and isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE | ast.Eq):
                yield Margin(left, right, isinstance(sign, ast.Eq), isinstance(sign, ast.Lt | ast.Gt), rule)

    def _is_text(self, name: str) -> bool:
        variable = self._variables[self._names.index(name)] if name in self._names else None
        return variable is not None and bool(variable.choices) and not variable.has_numeric_choices

    def _is_active(self, name: str, scope: Scope) -> bool:
        try:
            return name not in self._conditions or bool(self._conditions[name](scope))
        except NoValue:
            return False

    def _active_values(self, values: Sequence[Any]) -> Scope:
        given, scope = dict(zip(self._names, values, strict=True)), dict.fromkeys(self._names)
        for name in self._order:
            scope[name] = given[name] if self._is_active(name, scope) else None
        return scope

    def settled(self, values: Sequence[Any]) -> Values:
        return tuple(self._active_values(values).values())

    def inactive(self, values: Sequence[Any]) -> set[str]:
        scope = self._active_values(values)
        return {name for name in self._conditions if not self._is_active(name, scope)}

    def without_value(self, values: Sequence[Any]) -> str | None:
        """Returns the first variable that is active but has no value, or None."""
        scope = self._active_values(values)
        for variable in self._variables:
            is_empty = scope[variable.name] is None and None not in variable.choices
            if is_empty and self._is_active(variable.name, scope):
                return variable.name
        return None

    def broken_rule(self, values: Sequence[Any], slack: float = 0.0) -> str | None:
        """Returns the first rule that the point breaks, or None.

        A rule that needs an inactive variable does not apply. One that cannot be evaluated is broken.
        """
        scope = dict(zip(self._names, values, strict=True))
        for rule in self._rules:
            try:
                if not (rule(scope) or (slack and self._nearly_holds(rule.tree, rule.text, scope, slack))):
                    return rule.text
            except Inactive:
                continue
            except NoValue:
                return rule.text
        return None

    def _nearly_holds(self, node: ast.expr, rule: str, scope: Scope, slack: float) -> bool:
        """Whether a rule would hold if each real variable moved by at most `slack` times its range."""
        if isinstance(node, ast.BoolOp):
            join = all if isinstance(node.op, ast.And) else any
            return join(self._nearly_holds(operand, rule, scope, slack) for operand in node.values)
        if Formula(rule, node)(scope):
            return True
        margins = list(self._margins(node, rule))
        is_all_numbers = isinstance(node, ast.Compare) and len(margins) == len(node.ops)
        return is_all_numbers and all(self._is_within(margin, scope, slack) for margin in margins)

    def _is_within(self, margin: Margin, scope: Scope, slack: float) -> bool:
        def excess(values: Scope) -> float:
            return margin.smaller(values) - margin.larger(values)

        own, reach = excess(scope), 0.0
        for variable in self._variables:
            if not (variable.choices or variable.integer or (value := scope[variable.name]) is None):
                step = slack * (abs(value) if variable.log else variable.high - variable.low)
                reach += abs(excess(scope | {variable.name: value + step}) - own)
        return reach > 0 and (abs(own) if margin.is_equality else own) <= reach * (1 + 1e-9)

    def listed_points(self, d: int | None) -> Iterator[Values]:
        """Yields a finite space's distinct points, up to a limit, whether they keep the rules or not."""
        return islice(self._points(dict.fromkeys(self._names), self._order, d), _MOST_COUNTED)

    def count_points(self, d: int | None) -> int | None:
        """Counts a finite space's points that keep the rules. Returns None if there are too many to check."""
        points = list(self.listed_points(d))
        if len(points) == _MOST_COUNTED:
            return None
        return sum(self.broken_rule(values) is None for values in points)

    def _points(self, scope: Scope, open_names: list[str], d: int | None) -> Iterator[Values]:
        if not open_names:
            yield tuple(scope.values())
            return
        name, *rest = open_names
        variable = self._variables[self._names.index(name)]
        if not self._is_active(name, scope):
            yield from self._points(scope, rest, d)
            return
        for index in range(variable.top(d) + 1):
            yield from self._points(scope | {name: variable.value(index, d)}, rest, d)


def _formula_of(what: str, text: str, names: list[str]) -> Formula:
    try:
        parsed = formula(text)
        refuse_as_condition(parsed.tree, text)
        for name in parsed.names_among(names):
            if name not in names and name not in CONSTANTS:
                remedy = "It can use variables alone. Put a choice that is text in quotes."
                raise unknown("name", name, names, remedy)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    return parsed
