"""Renders a point as the input that a function gets."""

from collections.abc import Iterator
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, Decimal
from typing import TYPE_CHECKING

from nrsa_cli.common.user_code import Step
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.call import CallInput
from nrsa_cli.problems.values import LAST_LEVEL, Values
from nrsa_cli.simulator.function import Case, Function
from nrsa_cli.simulator.placeholders import (
    PointValues,
    WrittenValue,
    filled_arguments,
    has_axes,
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
        self.names = [*self._space.names, *function.cases[0].given]
        if function.goal.noisy:
            self.names.append("seed")
        self._unrounded: set[int] = set()  # the indices of variables that reach the program with all digits
        self.templates: dict[str, Template] = {}
        for target, source in self._code.templates:
            from nrsa_cli.simulator import templates  # Jinja2 is imported only if it is needed

            self.templates[target] = templates.Template(
                self._code.folder / source, self.names, self._space.has_conditions
            )

    def written(self, values: Values, case: Case, seed: int | None) -> dict[str, WrittenValue]:
        point = dict(zip(self._space.names, values, strict=True))
        return written_values(point, self._spellings) | self._extras(case, seed)

    def _extras(self, case: Case, seed: int | None) -> dict[str, WrittenValue]:
        return {**case.given, **({} if seed is None else {"seed": WrittenValue(seed, str(seed))})}

    def render(self, values: Values, case: Case, seed: int | None) -> CallInput:
        point = self._space.point(values) if self._space.named else list(values)
        if not self._code.command:
            return CallInput(point, self._function.values_for_code(case), seed=seed)
        extras, steps = self._extras(case, seed), self._code.all_steps
        environments = tuple(self._environment(step, point, extras) for step in steps)
        appends = len(steps) == 1 and not has_axes([value for _, value in steps[0].env], point)
        lines = tuple(
            tuple(filled_arguments(step.command, point, self._spellings, extras, appends)) for step in steps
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
        filled = (
            filled_arguments([value], point, self._spellings, extras, appends=False) for _, value in step.env
        )
        return tuple((name, " ".join(words)) for (name, _), words in zip(step.env, filled, strict=True))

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
