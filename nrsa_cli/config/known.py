"""Reads results from elsewhere: a table with a column for each variable and each known output."""

import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from nrsa_cli.common import limits
from nrsa_cli.common.scalars import is_number, plain_number
from nrsa_cli.common.spreadsheet import HEADER_WITHIN, Sheet, find_heading
from nrsa_cli.common.text import FLAG_WORDS, counted, printable, restore
from nrsa_cli.errors import InputError, caution
from nrsa_cli.functions.function import Prior
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import FAILED, KILLED, OK, TIMED_OUT, Evaluation, as_output
from nrsa_cli.problems.variables import Variable, as_json

_REMEDY = "It needs a column for each variable and for each output that the search uses."
_VALUE_HEADINGS = ("value", "best_fitness", "objective", "fun", "cost", "loss")
_SUMMARY_WORD = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|avg|mittelwert|median):?", re.I)
_UNUSABLE = object()


def known_from_file(path: Path, name: str, space: Space, goal: Goal) -> list[Prior]:
    """`name` is the objective's."""
    _refuse_long_file(path)
    sheet = Sheet(path, space.names, caution, remedy=_REMEDY)
    if sheet.decimal_is_guessed:
        caution(f"{path}: a number such as 1,234 is read as {sheet.number('1,234'):g}. If not, write it so.")
    return _Table(sheet.text, sheet.number, f"{path}", "line").priors(name, space, goal)


def known_from_frame(frame: Any, name: str, space: Space, goal: Goal) -> list[Prior]:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a DataFrame or the path of a CSV file, not {frame!r:.60}.")
    if frame.columns.duplicated().any():
        raise InputError("a column stands twice. Remove one.")
    table = frame.rename(columns=str).reset_index(drop=True)
    return _Table(table, _number_in_frame, "the DataFrame", "row").priors(name, space, goal)


def _number_in_frame(cell: Any) -> float | None:
    if isinstance(cell, str):
        return float(text) if (text := plain_number(cell)) else None
    return float(cell) if is_number(cell) or isinstance(cell, bool) else None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _too_long(source: object) -> InputError:
    return InputError(
        f"{source}: there are more rows than the limit of {limits.KNOWN_ROWS:,}. Keep the best."
    )


def _refuse_long_file(path: Path) -> None:
    """Before it is parsed, so that the refusal is quick."""
    feeds = returns = 0
    try:
        with path.open("rb") as file:
            while chunk := file.read(1 << 22):
                feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
                if max(feeds, returns) > limits.KNOWN_ROWS + 1:
                    break
    except OSError:
        return  # reading it gives the message
    if max(feeds, returns) > limits.KNOWN_ROWS + HEADER_WITHIN:
        raise _too_long(path)


class _Table:
    def __init__(
        self, cells: pd.DataFrame, number: Callable[[Any], float | None], source: str, row: str
    ) -> None:
        if len(cells) > limits.KNOWN_ROWS:
            raise _too_long(source)
        self._cells, self._number, self._source, self._row_word = cells, number, source, row

    def priors(self, name: str, space: Space, goal: Goal) -> list[Prior]:
        self._keep_current_calls(name)
        headings = [self._required(variable.name, "variable") for variable in space.variables]
        others = [heading for heading in self._cells.columns if heading not in headings]
        points = zip(*map(self._values, space.variables, headings), strict=True)
        evaluations = self._evaluations(name, goal, others)
        is_summary = self._summary_rows(others)
        priors, left_out = [], []
        for line, values, evaluation in zip(self._cells.index, points, evaluations, strict=True):
            if evaluation is None or line in is_summary or any(value is _UNUSABLE for value in values):
                left_out.append(line)
            else:
                priors.append(Prior(values, evaluation))
        if left_out:
            caution(
                f"{self._source}: {counted(len(left_out), 'row')} left out, the first at {self._row_word} "
                f"{left_out[0]}. A row needs a value of each variable, and a number for each output in use."
            )
        return priors

    def _heading(self, name: str, kind: str, among: Iterable[str]) -> str | None:
        """Our own files give a prefix to a name that another column has."""
        headings = list(among)
        return f"{kind}_{name}" if f"{kind}_{name}" in headings else find_heading(name, headings)

    def _required(self, name: str, kind: str, among: Iterable[str] | None = None) -> str:
        heading = self._heading(name, kind, self._cells.columns if among is None else among)
        if heading is None:
            raise InputError(f"{self._source} has no column for the {kind} '{name}'. {_REMEDY}")
        return heading

    def _keep_current_calls(self, name: str) -> None:
        """An evaluations.csv may hold calls that were set aside, and those of other objectives or code."""
        cells = self._cells
        if not {"function", "revision", "superseded"} <= set(cells.columns):
            return
        cells = cells[cells["superseded"].astype(str) == "0"]
        own = cells["function"].astype(str).map(restore) == name
        cells = cells[own] if own.any() else cells
        if cells["revision"].nunique() > 1:
            cells = cells[cells["revision"] == cells["revision"].iloc[-1]]
            caution(f"{self._source} holds calls of several revisions of the code. Only the last is used.")
        self._cells = cells

    def _summary_rows(self, headings: list[str]) -> set[int]:
        lines: set[int] = set()
        for heading in headings[:1]:  # where a spreadsheet has its label
            words = [
                w for w in self._cells[heading].tolist() if isinstance(w, str) and _SUMMARY_WORD.fullmatch(w)
            ]
            lines.update(self._cells.index[self._cells[heading].isin(words)] if words else ())
        return lines

    def _values(self, variable: Variable, heading: str) -> list[Any]:
        cells = self._cells[heading].tolist()
        if not variable.choices:
            return [self._in_range(variable, cell) for cell in cells]
        by_text = {printable(str(as_json(choice))).strip(): choice for choice in variable.choices}
        choice = lru_cache(maxsize=None, typed=True)(lambda cell: self._choice(variable, cell, by_text))
        return [choice(cell) if isinstance(cell, Hashable) else _UNUSABLE for cell in cells]

    def _in_range(self, variable: Variable, cell: Any) -> Any:
        number = self._number(cell)
        if number is None or not math.isfinite(number):
            return _UNUSABLE
        for end in (variable.low, variable.high):  # a spreadsheet drops the last digits
            number = float(end) if math.isclose(number, end, rel_tol=1e-14) else number
        return int(number) if variable.integer and number.is_integer() else number

    def _choice(self, variable: Variable, cell: Any, by_text: dict[str, Any]) -> Any:
        if isinstance(cell, str):
            text = restore(cell).strip()
            if text in by_text:
                return by_text[text]
            alike = [choice for key, choice in by_text.items() if _folded(key) == _folded(text)]
            if len(alike) == 1:
                return alike[0]
            cell = FLAG_WORDS.get(text.lower(), self._number(cell) if text else None)
        if (index := variable.index_of(cell)) is not None:
            return variable.choices[index]
        is_between = variable.has_numeric_choices and is_number(cell) and math.isfinite(cell)
        return cell if is_between else _UNUSABLE

    def _evaluations(self, name: str, goal: Goal, others: list[str]) -> list[Evaluation | None]:
        columns = {
            output: self._numbers(self._output_heading(output, goal, others)) for output in goal.needed
        }
        values = None if columns else self._numbers(self._value_heading(name, others))
        statuses = self._cells["status"].tolist() if "status" in others else [OK] * len(self._cells)
        evaluations: list[Evaluation | None] = []
        for row, status in enumerate(statuses):
            numbers = [values[row]] if values else [column[row] for column in columns.values()]
            if status in (KILLED, TIMED_OUT):  # such a call says nothing of its point
                evaluations.append(None)
            elif any(map(math.isnan, numbers)):
                evaluations.append(Evaluation(FAILED, reason="known to fail") if status == FAILED else None)
            elif values:
                evaluations.append(Evaluation(OK, numbers[0]))
            else:
                evaluations.append(
                    Evaluation(OK, outputs=dict(zip(columns, map(as_output, numbers), strict=True)))
                )
        return evaluations

    def _numbers(self, heading: str) -> list[float]:
        """NaN where there is none."""
        cells = self._cells[heading].tolist()
        flags = (FLAG_WORDS.get(cell.lower(), cell) if isinstance(cell, str) else cell for cell in cells)
        numbers = (float(cell) if isinstance(cell, bool) else self._number(cell) for cell in flags)
        return [math.nan if number is None else number for number in numbers]

    def _output_heading(self, output: str, goal: Goal, others: list[str]) -> str:
        if output == goal.objective and not self._heading(output, "output", others):
            return find_heading("value", others) or self._required(output, "output", others)
        return self._required(output, "output", others)

    def _value_heading(self, name: str, others: list[str]) -> str:
        for candidate in (_VALUE_HEADINGS[0], name, *_VALUE_HEADINGS[1:]):
            if heading := find_heading(candidate, others):
                return heading
        numeric = [heading for heading in others if not all(map(math.isnan, self._numbers(heading)))]
        if len(numeric) != 1:
            raise InputError(f"{self._source}: which column holds the objective's value? Name it 'value'.")
        caution(
            f"{self._source}: the column '{numeric[0]}' is taken for the value. To be sure, name it 'value'."
        )
        return numeric[0]
