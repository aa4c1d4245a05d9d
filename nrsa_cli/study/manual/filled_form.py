"""Reads the table that comes back filled in, perhaps through a spreadsheet."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.fields import SUMMARY_WORD, sheet_number
from nrsa_cli.common.scalars import is_number
from nrsa_cli.common.spreadsheet import Sheet
from nrsa_cli.common.text import FLAG_WORDS, restore
from nrsa_cli.config.function.known import KnownTable
from nrsa_cli.errors import InputError, caution
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.space import ROUNDING_BY_HAND, Space
from nrsa_cli.problems.values import (
    FAILED,
    NOT_MEASURED,
    OK,
    Outputs,
    Values,
    given_outputs,
    is_curve,
    was_not_measured,
)
from nrsa_cli.simulator.function import Case, Function
from nrsa_cli.simulator.reader import LONE
from nrsa_cli.study.manual.form import header_of, outputs_of

# Says whether two settings or two results are the same, apart from digits that a spreadsheet dropped.


def _last_place(number: float) -> int:
    return min(int(Decimal(repr(number)).normalize().as_tuple().exponent), 0)


def is_rounded(shown: Any, exact: Any) -> bool:
    """Whether two numbers agree, to as many digits as the shorter one has."""
    if not (isinstance(shown, float) and isinstance(exact, float) and math.isfinite(shown + exact)):
        return bool(np.array_equal(shown, exact))
    place = max(_last_place(shown), _last_place(exact))
    return abs(shown - exact) <= 0.5001 * 10.0**place + 1e-14 * abs(exact)


def distance(space: Space, values: Values, others: Values) -> float:
    """Returns the largest difference in any variable, as a share of its range. Another choice is infinite."""
    gaps = [0.0]
    for variable, a, b in zip(space.variables, space.key(values), space.key(others), strict=True):
        if a != b:
            gaps.append(math.inf if variable.choices or a is None or b is None else abs(a - b))
    return max(gaps)


def is_rounding_of(space: Space, shown: Values, exact: Values) -> bool:
    """Whether `shown` is `exact` rounded. 10 may stand for 10.2, but 10.2 does not stand for 10."""
    pairs = zip(space.variables, shown, exact, strict=True)
    numbers = [(float(a), float(b)) for one, a, b in pairs if not one.choices and one.key(a) != one.key(b)]
    return all(abs(a - b) <= 0.5001 * 10.0 ** _last_place(a) + 1e-14 * abs(b) for a, b in numbers)


def _measured(call: Call) -> Outputs:
    return given_outputs(call.outputs or {LONE: call.value}) if call.status == OK else {}


def _lacking(call: Call) -> set[str]:
    return {name for name, value in (call.outputs or {}).items() if was_not_measured(value)}


def _agree(new: Call, old: Call) -> bool:
    ours, theirs = _measured(new), _measured(old)
    return all(
        is_rounded(value, theirs[name]) and np.allclose(value, theirs[name], rtol=ROUNDING_BY_HAND, atol=0)
        for name, value in ours.items()
        if name in theirs
    )


def completes(new: Call, old: Call) -> bool:
    """Whether the new call gives what could not be measured before, and contradicts nothing."""
    if old.status != OK:
        return bool(_lacking(new))
    return (
        bool(_lacking(old) & _measured(new).keys()) and not _lacking(new) - _lacking(old) and _agree(new, old)
    )


def is_same_result(new: Call, old: Call) -> bool:
    if new.status != OK or old.status != OK:
        return new.status == old.status
    return _agree(new, old) and not _lacking(old) & _measured(new).keys()


def result_in_words(call: Call) -> str:
    shown = {name: value.tolist() if is_curve(value) else value for name, value in _measured(call).items()}
    return ", ".join(f"{name} = {value}"[:80] for name, value in shown.items()) or "a failure"


_FAILURES = ("failed", "fail", "failure", "error", "nan")
_UNMEASURABLE = ("n/a", "not measured")  # beside a measured one, among several objectives
_REMEDY = "Nothing was taken in. Correct the file, and tell it again."
_SURE_MARK = re.compile(r"([.,])(\d{1,2}|\d{4,})([eE][+-]?\d+)?$|^[+-]?0?([.,])")  # no thousands separator


class FilledRow(NamedTuple):
    """A row that has a result."""

    line: int
    id: int | None
    values: Values
    case: Case
    call: Call


class FilledForm:
    def __init__(self, path: Path, function: Function) -> None:
        self.path, self._function, self._space = path, function, function.space
        self._outputs = outputs_of(function)
        self._output_headings = header_of(function)[-len(self._outputs) :]
        variables = [one.name for one in self._space.variables if one.top(None) and not one.was]
        is_open = function.goal.objective_is_optional and self._outputs == [LONE]
        required = variables if is_open else variables + self._output_headings
        self._sheet = sheet = Sheet(path, required, caution, remedy=_REMEDY)
        if is_open:
            self._outputs = self._output_headings = self._added_outputs()
        self._table = table = KnownTable(sheet.text, sheet.number, str(path), "line")
        used = [table.heading(name, "variable") for name in self._space.names]
        sheet.choose_decimal_mark(
            [*filter(None, used), *(sheet[name].name for name in self._output_headings)]
        )
        sheet.warn_of_ambiguity()
        self.entries = list(filter(None, (self._entry(*row) for row in table.points(self._space))))

    def _added_outputs(self) -> list[str]:
        """Returns the outputs that the user has added as columns. That is allowed without an objective."""
        sheet, own = self._sheet, (*header_of(self._function)[:-1], "status")
        taken = {sheet[name].name for name in own if name in sheet}
        if not (added := [heading for heading in sheet.text.columns if heading not in taken]):
            raise InputError(f"{self.path} has no column for a result. Add one, such as '{LONE}'.")
        filled = [heading for heading in added if any(sheet[heading])]
        numeric = [name for name in filled if any(x and sheet.number(x) is not None for x in sheet[name])]
        return numeric or [name for name in filled if set(sheet[name]) & set(_FAILURES)] or added[:1]

    def fault(self, line: int, what: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {what}. {_REMEDY}")

    def _field(self, name: str, line: int) -> str:
        return restore(self._sheet[name][line]) if name in self._sheet else ""

    def _entry(self, line: int, values: Values) -> FilledRow | None:
        first = self._sheet.text.loc[line].iloc[0]
        if self._is_total(first, values) or self._is_of_words(line, first, values):
            self._sheet.leave_out(line, first)
            return None
        if (call := self._call(line)) is None:
            return None
        if (recognised := self._space.recognised(values)) is None:
            raise self.fault(line, self._table.unusable_in(line, self._space, values))
        number = self._sheet.number(self._field("id", line))
        own_id = int(number) if number is not None and number.is_integer() else None
        return FilledRow(line, own_id, recognised, self._case(line), call)

    def _is_total(self, first: str, values: Values) -> bool:
        """Whether a row's first cell labels a total. A choice or a case may be called `mean` too."""
        if not SUMMARY_WORD.fullmatch(first):
            return False
        heading = self._sheet.text.columns[0]
        if (
            "case" in self._sheet
            and self._sheet["case"].name == heading
            and first in self._function.goal.cases
        ):
            return False
        pairs = zip(self._space.names, values, strict=True)
        return not any(
            isinstance(x, str) and self._table.heading(name, "variable") == heading for name, x in pairs
        )

    def _is_of_words(self, line: int, first: str, values: Values) -> bool:
        """Whether a row holds units or a remark. If all variables are choices, the outputs decide."""
        free = [(one, x) for one, x in zip(self._space.variables, values, strict=True) if one.top(None)]
        fields = [first]
        if all(one.choices for one, _ in free):
            fields += [self._field(heading, line) for heading in self._output_headings]
        numbers = (self._sheet.number(field) for field in fields)
        return all(x is None for _, x in free) and not any(
            x is not None and math.isfinite(x) for x in numbers
        )

    def _case(self, line: int) -> Case:
        name = self._field("case", line) if self._function.goal.cases else None
        for case in self._function.cases:
            if case.name == name:
                self._refuse_other_values(line, case)
                return case
        raise self.fault(line, f"the case '{name}' is none of {', '.join(self._function.goal.cases)}")

    def _refuse_other_values(self, line: int, case: Case) -> None:
        """Refuses a row whose case had other values, as in a file from before the config was changed."""
        for name, value in case.values.items():
            text = self._field(name, line) if name not in ("id", "case") else ""
            if is_number(value):
                is_same = is_rounded(self._sheet.number(text), float(value))
            else:
                is_same = not isinstance(value, str) or text == value or self._sheet.number(text) is not None
            if text and not is_same:
                raise self.fault(line, f"{name} is {text} here, but the case '{case.name}' has {value} now")

    def _call(self, line: int) -> Call | None:
        """Returns the row's call, or None while an output is still empty."""
        pairs = zip(self._outputs, self._output_headings, strict=True)
        fields = {name: self._field(heading, line) for name, heading in pairs}
        has_failed = self._field("status", line).lower() in _FAILURES
        if not has_failed and (partial := self._partly_measured(line, fields)):
            return partial
        if has_failed or any(text.lower() in _FAILURES for text in fields.values()):
            return Call(FAILED, reason="it was told as failed")
        outputs = {name: self._output(line, name, text) for name, text in fields.items()}
        if empty := [name for name, value in outputs.items() if np.isnan(value).any()]:
            if len(empty) < len(outputs):
                caution(
                    f"{self.path}, line {line} has no '{empty[0]}' yet, and stays pending. If it cannot be "
                    "measured, write 'failed' there."
                )
            return None
        is_lone = self._outputs == [LONE] and not self._function.goal.needed
        return Call(OK, outputs[LONE]) if is_lone else Call(OK, outputs=outputs)

    def _partly_measured(self, line: int, fields: dict[str, str]) -> Call | None:
        """With several objectives, returns the measured outputs once the others are marked as given up."""
        given_up = {name for name, text in fields.items() if text.lower() in (*_FAILURES, *_UNMEASURABLE)}
        if not (self._function.goal.objectives and given_up):
            return None
        outputs = {
            name: self._output(line, name, text) for name, text in fields.items() if name not in given_up
        }
        measured = {name: value for name, value in outputs.items() if not np.isnan(value).any()}
        return Call(OK, outputs=dict.fromkeys(fields, NOT_MEASURED) | measured) if measured else None

    def _output(self, line: int, name: str, text: str) -> Any:
        """Reads a number or a curve. A curve stands in one field, as [1.5, 2, 2.5] or [1,5; 2; 2,5]."""
        if not text.startswith("["):
            return self._number(line, name, text, self._sheet.decimal)
        parts, decimal = self._parts_of_curve(line, name, text.strip("[] ;,"))
        return np.array([self._number(line, name, part.strip(), decimal) for part in parts])

    def _parts_of_curve(self, line: int, name: str, text: str) -> tuple[list[str], str]:
        """Returns a curve's values as text, and their decimal mark."""
        if ";" in text:
            parts = text.split(";")
        elif "," in text and "." in text:
            return re.split(r"\s*,\s*|\s+", text), "."
        elif len(parts := re.split(r"\s*,\s+|\s+", text)) == 1 and "," in text:
            if self._sheet.decimal == ",":
                raise self.fault(
                    line, f"the commas in {name} may be decimal ones; separate its values with ';'"
                )
            return text.split(","), "."
        marks = (found[1] or found[4] for part in parts if (found := _SURE_MARK.search(part.strip())))
        return parts, next(marks, self._sheet.decimal)

    def _number(self, line: int, name: str, text: str, decimal: str) -> float:
        number = FLAG_WORDS.get(text.lower(), sheet_number(text, decimal))
        if number is None:
            raise self.fault(line, f"{name} is '{text}'; give a number, 'failed', or nothing")
        return float(number)
