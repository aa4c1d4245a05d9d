"""Renders a point as the input that a function gets."""

from collections.abc import Iterator
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, Decimal
from typing import TYPE_CHECKING

from nrsa_cli.common.formula import Inactive, formula
from nrsa_cli.common.formula_functions import NoValue
from nrsa_cli.common.user_code import Step
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.call import CallInput
from nrsa_cli.problems.values import LAST_LEVEL, Values
from nrsa_cli.simulator.function import Case, Function
from nrsa_cli.simulator.placeholders import (
    PointValues,
    WrittenValue,
    computed_value,
    filled_arguments,
    has_axes,
    placeholders_in,
    written_values,
)

if TYPE_CHECKING:
    from nrsa_cli.simulator.templates import Template

_ALL_DIGITS = 15  # an input that changes with a value's 15th digit does not round that value


class InputRenderer:
    """Turns points into the arguments, command lines and files of one function.

    Building it parses the templates, so it is kept for many calls. `render` gives one call's input.
    `as_given` gives the point that is left after a format has rounded it, and remembers which variables are
    never rounded.
    """

    def __init__(self, function: Function) -> None:
        self._function, self._space, self._code = function, function.space, function.code
        self._spellings = tuple(
            (variable.name, repr(choice), spelling)
            for variable in self._space.variables
            for choice, spelling in zip(variable.choices, variable.spellings, strict=False)
        )
        self._spellings += tuple((v.name, "None", "") for v in self._space.variables if v.when)
        self._unrounded: set[int] = set()  # the indices of variables that reach the program with all digits
        self.templates: dict[str, Template] = {}
        formulas = function.input_formulas
        for target, source in self._code.templates:
            from nrsa_cli.simulator import templates  # Jinja2 is imported only if it is needed

            self.templates[target] = templates.Template(
                self._code.folder / source, function.input_names, self._space.has_conditions, formulas
            )
        words = [word for step in self._code.all_steps for word in step.words]
        self.placeholders = list(placeholders_in(words, function.input_names, formulas))
        used = {one.name for one in self.placeholders}.union(*(one.used for one in self.templates.values()))
        for name, text in reversed(formulas.items()):
            if name in used:
                used.update(formula(text).names_among([*function.input_names, *formulas]))
        self.used = used  # the names whose values reach the program, also by way of a formula
        self.formulas = {name: text for name, text in formulas.items() if name in used}

    def written(self, values: Values, case: Case, seed: int | None) -> dict[str, WrittenValue]:
        point = dict(zip(self._space.names, values, strict=True))
        return written_values(point, self._spellings) | self._extras(values, case, seed)

    def _extras(self, values: Values, case: Case, seed: int | None) -> dict[str, WrittenValue]:
        """Returns all that the program may get besides the variables. Raises NoValue."""
        extras = {**case.given, **({} if seed is None else {"seed": WrittenValue(seed, str(seed))})}
        scope = self._function.scope(values, case) if self.formulas else {}
        for name, text in self.formulas.items():
            try:
                scope[name] = formula(text)(scope)
            except Inactive:
                scope[name] = None
            except NoValue as error:
                raise NoValue(f"the formula {text} has no value ({error})") from None
            extras[name] = computed_value(scope[name])
        return extras

    def render(self, values: Values, case: Case, seed: int | None) -> CallInput:
        point = self._space.point(values) if self._space.named else list(values)
        if not self._code.command:
            return CallInput(point, self._function.values_for_code(case), seed=seed)
        try:
            return self._for_command(point, values, case, seed)
        except NrsaError:
            raise
        except (NoValue, ValueError, TypeError) as error:  # a formula's value may not fit its format
            fault = f"the command cannot be filled at this point: {error}"
            return CallInput(point, lines=(self._code.command,), seed=seed, fault=fault)

    def _for_command(self, point: PointValues, values: Values, case: Case, seed: int | None) -> CallInput:
        extras, steps = self._extras(values, case, seed), self._code.all_steps
        environments = tuple(self._environment(step, point, extras) for step in steps)
        appends = len(steps) == 1 and not has_axes([value for _, value in steps[0].env], point, self.formulas)
        lines = tuple(
            tuple(filled_arguments(step.command, point, self._spellings, extras, appends, self.formulas))
            for step in steps
        )
        try:
            written = self.written(values, case, seed)
            files = {target: template.fill(written) for target, template in self.templates.items()}
        except NrsaError:
            raise
        except Exception as error:
            fault = f"a template cannot be filled at this point ({error})"
            return CallInput(point, lines=lines, seed=seed, fault=fault)
        return CallInput(
            lines=lines, files=files, seed=seed, environments=environments if any(environments) else ()
        )

    def _environment(
        self, step: Step, point: PointValues, extras: dict[str, WrittenValue]
    ) -> tuple[tuple[str, str], ...]:
        filled = {
            name: filled_arguments([value], point, self._spellings, extras, False, self.formulas)
            for name, value in step.env
        }
        return tuple((name, " ".join(words)) for name, words in filled.items() if words)

    def as_given(self, values: Values, level: int = LAST_LEVEL) -> Values:
        """Returns the point that the program really gets: the shortest decimals that give the same inputs."""
        if not (self._code.has_formats or self.templates):
            return values
        indices = [
            index
            for index, variable in enumerate(self._space.variables)
            if index not in self._unrounded and not variable.choices and isinstance(values[index], float)
        ]
        cases = self._function.cases_at(level)
        inputs = [(case, self._input(values, case)) for case in cases] if indices else []
        for index in indices:
            values = self._shortened(values, index, inputs)
        return values

    def _input(self, values: Values, case: Case) -> CallInput:
        return self.render(values, case, 1 if self._function.goal.noisy else None)

    def _shortened(self, values: Values, index: int, inputs: list[tuple[Case, CallInput]]) -> Values:
        def moved_to(value: float) -> Values:
            return (*values[:index], value, *values[index + 1 :])

        def is_alike(value: float) -> bool:
            return all(self._input(moved_to(value), case) == given for case, given in inputs)

        variable, value = self._space.variables[index], values[index]
        if not any(is_alike(value * (1 + side * 10.0**-_ALL_DIGITS)) for side in (1, -1)):
            self._unrounded.add(index)
            return values
        if all(is_alike(float(end)) for end in (variable.low, variable.high)):
            return values  # it does not reach the program, and a formula may need its digits
        for shorter in _shorter_decimals(value):
            if is_alike(shorter) and self._space.allows(moved_to(shorter)):
                return values if shorter == value else moved_to(shorter)
        return values


def _shorter_decimals(value: float) -> Iterator[float]:
    """Yields roundings, the shortest first. A format may round, as %.1f does, or truncate, as %d does."""
    exact = Decimal(value)
    yield 0.0
    for exponent in range(exact.adjusted() + 1, exact.adjusted() + 1 - _ALL_DIGITS, -1):
        roundings = (
            exact.quantize(Decimal(1).scaleb(exponent), way) for way in (ROUND_HALF_EVEN, ROUND_DOWN)
        )
        yield from dict.fromkeys(map(float, roundings))
