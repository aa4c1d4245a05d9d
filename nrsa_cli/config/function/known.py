"""Reads the tables under `known` and `candidates`, which have a column for each variable.

A file or a DataFrame becomes a `KnownTable`. For `known`, it also has a column for each output, and only the
rows of the present function and its last level count.
"""

import math
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrsa_cli.common import limits
from nrsa_cli.common.fields import SUMMARY_WORD, find_heading, sheet_number
from nrsa_cli.common.scalars import is_number, plain_number
from nrsa_cli.common.spreadsheet import Sheet, plain_frame, refuse_long_file, too_many_rows
from nrsa_cli.common.text import FLAG_WORDS, counted, printable, restore
from nrsa_cli.common.vocabulary import LEVEL
from nrsa_cli.errors import InputError, caution
from nrsa_cli.problems.known_results import KnownResults
from nrsa_cli.problems.space import Candidates, Space
from nrsa_cli.problems.values import FAILED, KILLED, LAST_LEVEL, TIMED_OUT, Values
from nrsa_cli.problems.variables import Variable, as_json
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.log.call_filter import counted_when_exported

_REMEDY = "It needs a column for each variable and for each output that the search uses."
_FEWER = "Keep the best."
_VALUE_HEADINGS = ("value", "best_fitness", "objective", "fun", "cost", "loss")
_LOG_WORDS = ("function", "revision", "case")  # columns of an evaluations.csv
_FAILURES = (FAILED, "fail", "failure", "error", "crashed")
_LOOKALIKES = str.maketrans(
    "\u2010\u2011\u2013\u2212\u2018\u2019\u201c\u201d", "----''\"\"", "\u00ad\u200b\u2060\ufeff"
)
_MOST_LISTED = 12  # choices in a message
UNUSABLE = object()

_CANDIDATES_REMEDY = "It needs a column for each variable."


def known_from_file(path: Path, function: Function) -> KnownResults:
    required = [variable.name for variable in function.space.variables if not variable.was]
    table = table_in_file(
        path, function.space, required, _REMEDY, lambda table: table.headings_in_use(function)
    )
    return table.results(function)


def known_from_frame(frame: object, function: Function) -> KnownResults:
    return table_in_frame(frame, function.space.names, function.goal.needed).results(function)


def table_in_file(
    path: Path,
    space: Space,
    required: list[str],
    remedy: str,
    numeric: Callable[[KnownTable], list[str]],
    least_fields: int = 2,
) -> KnownTable:
    """Reads a table from a file. `numeric` names the columns that decide on the decimal mark."""
    refuse_long_file(path, limits.KNOWN_ROWS, _FEWER)
    words = [*(variable.name for variable in space.variables if variable.choices), *_LOG_WORDS]
    if (frame := plain_frame(path, required, words)) is not None:
        texts = frame.select_dtypes(exclude=["number", "bool"]).columns
        frame[texts] = frame[texts].fillna("").astype(str).apply(lambda column: column.str.strip())
        return KnownTable(frame, partial(sheet_number, decimal="."), f"{path}", "line")
    sheet = Sheet(path, required, caution, remedy=remedy, least_fields=least_fields, may_stop_short=True)
    table = KnownTable(sheet.text, sheet.number, f"{path}", "line")
    sheet.choose_decimal_mark(headings := numeric(table))
    sheet.warn_of_ambiguity()
    variables = (table.heading(name, "variable") for name in space.names)
    sheet.check_short_rows([*headings, *filter(None, variables), "status", "superseded"])
    return table


def table_in_frame(frame: object, variables: Sequence[str], outputs: Sequence[str] = ()) -> KnownTable:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a DataFrame or the path of a CSV file or a workbook, not {frame!r:.60}.")
    table = frame.set_axis(_flat_headings(frame, [*variables, *outputs]), axis="columns")
    if table.columns.duplicated().any():
        raise InputError("a column stands twice. Remove one.")
    in_index = [name for name in frame.index.names if name in variables and name not in table]
    table = (table.reset_index(in_index) if in_index else table).reset_index(drop=True)
    for heading in table.columns:
        if str(table[heading].dtype).lower() in ("float32", "float16"):  # 0.3 there is 0.30000001 here
            column = table[heading].to_numpy(str(table[heading].dtype).lower(), na_value=np.nan)
            table[heading] = column.astype(str).astype(float)
    return KnownTable(table, number_in_frame, "the DataFrame", "row")


def _flat_headings(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """Flattens a MultiIndex of headings to the parts that name something, such as x in ("params", "x")."""
    if frame.columns.nlevels == 1:
        return list(map(str, frame.columns))
    known_names = {*names, *_VALUE_HEADINGS, "status"}
    levels = [[str(part) for part in parts if str(part)] for parts in frame.columns]
    return [
        next((part for part in reversed(parts) if part in known_names), ".".join(parts)) for parts in levels
    ]


def number_in_frame(cell: Any) -> float | None:
    if isinstance(cell, str):
        return float(text) if (text := plain_number(cell)) else None
    if isinstance(cell, np.floating):
        return float(str(cell))
    return float(cell) if is_number(cell) or isinstance(cell, bool | np.bool_) else None


def _folded(text: str) -> str:
    """Removes letter case and invisible differences, such as those between kinds of space."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).casefold().split())


class KnownTable:
    """Cells under headings, read a column at a time."""

    def __init__(
        self, cells: pd.DataFrame, number: Callable[[Any], float | None], source: str, row: str
    ) -> None:
        if len(cells) > limits.KNOWN_ROWS:
            raise too_many_rows(source, limits.KNOWN_ROWS, _FEWER)
        self._cells, self._number, self.source, self.row_word = cells, number, source, row

    def heading(self, name: str, kind: str, among: Iterable[str] | None = None) -> str | None:
        """Returns a name's heading. In nrsa's own files, a name that clashes with a column has a prefix."""
        headings = list(self._cells.columns if among is None else among)
        return f"{kind}_{name}" if f"{kind}_{name}" in headings else find_heading(name, headings)

    def headings_in_use(self, function: Function) -> list[str]:
        """Returns the headings of the numeric columns that the search will use."""
        outputs = self._output_headings(function, warns=False).values()
        return list(dict.fromkeys([*self.numeric_variables(function.space), *outputs]))

    def numeric_variables(self, space: Space) -> list[str]:
        numeric = (one for one in space.variables if not one.choices or one.has_numeric_choices)
        return list(filter(None, (self.heading(variable.name, "variable") for variable in numeric)))

    def points(self, space: Space) -> Iterator[tuple[int, Values]]:
        """Yields each row's line and values, with None for a cell that holds no value.

        A fixed variable needs no column.
        """
        columns = [self._values(variable) for variable in space.variables]
        return zip(self._cells.index, zip(*columns, strict=True), strict=True)

    def _values(self, variable: Variable) -> list[object]:
        if not (variable.top(None) or variable.was or self.heading(variable.name, "variable")):
            return [variable.value(0, None)] * len(self._cells)
        column = self.variable_column(variable)
        if variable.choices:
            return [None if choice is UNUSABLE else choice for choice in column]
        numbers = [number if math.isfinite(number) else None for number in column.tolist()]
        return [int(x) if variable.integer and x is not None and x.is_integer() else x for x in numbers]

    def unusable_in(self, line: int, space: Space, values: Values) -> str:
        """Describes the first cell of a row that gives its variable no value."""
        inactive = space.restrictions.inactive(values) if space.has_conditions else ()
        pairs = zip(space.variables, values, strict=True)
        variable = next(
            one for one, x in pairs if x is None and not (None in one.choices or one.name in inactive)
        )
        heading = self.heading(variable.name, "variable")
        cell = (
            "" if heading is None or pd.isna(cell := self._cells.at[line, heading]) else printable(str(cell))
        )
        if not variable.choices:
            return f"{variable.name} is '{cell}', which is no number"
        listed = ", ".join(f"'{as_json(choice)}'" for choice in variable.choices[:_MOST_LISTED])
        if len(variable.choices) > _MOST_LISTED:
            listed += ", …"
        return f"{variable.name} is '{cell}', which is none of {listed}"

    def results(self, function: Function) -> KnownResults:
        if function.goal.residuals:
            raise InputError(
                "a fit needs each result's whole curve, which a table lacks. Use 'warm_start' or 'start'."
            )
        self._cells = current_calls(self, self._cells, function.name)
        self._cells = of_last_level(self, self._cells, function)
        warn_of_unwritten_values(self, self._cells, function)
        variables = [self.variable_column(variable) for variable in function.space.variables]
        outputs = {name: self.numbers(heading) for name, heading in self._output_headings(function).items()}
        statuses = self._statuses(self._others(function.space))
        has_failed, has_numbers = statuses.isin(_FAILURES), ~np.isnan(list(outputs.values())).any(axis=0)
        # A call that was killed or timed out says nothing of its point.
        is_kept = ((has_failed | has_numbers) & ~statuses.isin((KILLED, TIMED_OUT))).to_numpy(copy=True)
        is_kept &= ~self._is_summary(self._others(function.space))
        is_kept &= self._is_complete(function, variables)
        if not is_kept.all():
            caution(
                f"{self.source}: {counted(int((~is_kept).sum()), 'row')} left out, the first at "
                f"{self.row_word} {self._cells.index[~is_kept][0]}. A row needs a value of each variable, "
                "and a number for each output in use."
            )
        if not is_kept.any():
            caution(f"{self.source} gives no result. Put a row for each under its header.")
        outputs = {name: np.where(has_failed, np.nan, column) for name, column in outputs.items()}
        results = KnownResults(function.space, variables, outputs).only(is_kept)
        if {"revision", "superseded"} <= set(self._cells.columns):
            results.revisions = frozenset(self._cells["revision"].astype(str))
        return results

    def _is_complete(self, function: Function, columns: list[Any]) -> np.ndarray:
        """Whether each row has a value of every variable that is active in it."""
        gaps: Any = [
            ~np.isfinite(c) if isinstance(c, np.ndarray) else [x is UNUSABLE for x in c] for c in columns
        ]
        is_complete = ~np.any(gaps, axis=0)
        if function.space.has_conditions:
            for row in np.flatnonzero(~is_complete):
                values = [
                    None if gap[row] else column[row] for gap, column in zip(gaps, columns, strict=True)
                ]
                is_complete[row] = function.space.recognised(values) is not None
        for column in (column for column in columns if isinstance(column, list)):
            column[:] = [None if value is UNUSABLE else value for value in column]
        return is_complete

    def summary_lines(self, space: Space) -> set[int]:
        """Returns the lines that hold totals or means."""
        return set(self._cells.index[self._is_summary(self._others(space))])

    def _others(self, space: Space) -> list[str]:
        variables = {self.heading(name, "variable") for name in space.names}
        return [heading for heading in self._cells.columns if heading not in variables]

    def _required(self, name: str, kind: str, among: Iterable[str] | None = None) -> str:
        heading = self.heading(name, kind, among)
        if heading is None:
            remedy = "If all its rows had one value, give that as 'was'." if kind == "variable" else _REMEDY
            raise InputError(f"{self.source} has no column for the {kind} '{name}'. {remedy}")
        return heading

    def _statuses(self, others: list[str]) -> pd.Series:
        if (heading := find_heading("status", others)) is None:
            return pd.Series(0, self._cells.index)
        return self._cells[heading].astype("string").fillna("").str.strip().str.lower()

    def _is_summary(self, headings: list[str]) -> np.ndarray:
        for heading in headings[:1]:  # where a spreadsheet has its label
            if not pd.api.types.is_numeric_dtype(labels := self._cells[heading]):
                words = {w for w in labels.tolist() if isinstance(w, str) and SUMMARY_WORD.fullmatch(w)}
                return labels.astype(str).isin(words).to_numpy(bool)
        return np.zeros(len(self._cells), bool)

    def variable_column(self, variable: Variable) -> Any:
        """Returns an array for a range, with NaN in its gaps, or a list of choices, with UNUSABLE."""
        if variable.was and self.heading(variable.name, "variable") is None:
            column = [variable.was[0]] * len(self._cells)
            return column if variable.choices else np.array(column, float)
        heading = self._required(variable.name, "variable")
        if not variable.choices:
            numbers = self.numbers(heading)
            for end in (variable.low, variable.high):  # a spreadsheet drops the last digits
                numbers = np.where(np.abs(numbers - end) <= 1e-14 * abs(end), end, numbers)
            return (
                np.where(np.isnan(numbers), variable.was[0], numbers)
                if variable.was and not variable.when
                else numbers
            )
        by_text = {printable(str(as_json(choice))).strip(): choice for choice in variable.choices}
        choice = lru_cache(maxsize=None, typed=True)(lambda cell: self._choice(variable, cell, by_text))
        return [
            choice(cell) if isinstance(cell, Hashable) else UNUSABLE for cell in self._cells[heading].tolist()
        ]

    def _choice(self, variable: Variable, cell: Any, by_text: dict[str, object]) -> object:
        if isinstance(cell, str):
            text = restore(cell).strip()
            if text in by_text:
                return by_text[text]
            alike = [choice for key, choice in by_text.items() if _folded(key) == _folded(text)]
            if len(alike) == 1:
                return alike[0]
            cell = FLAG_WORDS.get(text.lower(), self._number(cell) if text else None)
        elif cell is pd.NA or isinstance(cell, np.floating):
            cell = number_in_frame(cell)
        if (index := variable.index_of(cell)) is not None:
            return variable.choices[index]
        is_between = variable.has_numeric_choices and is_number(cell) and math.isfinite(cell)
        return cell if is_between else UNUSABLE

    def numbers(self, heading: str) -> np.ndarray:
        """Returns a column as floats, with NaN where a cell holds no number."""
        cells = self._cells[heading]
        if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_complex_dtype(cells):
            return cells.to_numpy(float, na_value=np.nan)
        flags = (FLAG_WORDS.get(c.lower(), c) if isinstance(c, str) else c for c in cells.tolist())
        return np.array(
            [float(cell) if isinstance(cell, bool) else self._number(cell) for cell in flags], float
        )

    def _output_headings(self, function: Function, warns: bool = True) -> dict[str | None, str]:
        """Returns each output's heading. A function whose one value has no name has the key None."""
        goal, others = function.goal, self._others(function.space)
        if not goal.needed:
            return {None: self._value_heading(function.name, others, warns)}
        headings: dict[str | None, str] = {}
        for output in goal.needed:
            is_value = output == goal.objective and not self.heading(output, "output", others)
            headings[output] = (is_value and find_heading("value", others)) or self._required(
                output, "output", others
            )
        return headings

    def _value_heading(self, name: str, others: list[str], warns: bool) -> str:
        for candidate in (_VALUE_HEADINGS[0], name, *_VALUE_HEADINGS[1:]):
            if heading := find_heading(candidate, others):
                return heading
        numeric = [heading for heading in others if not np.isnan(self.numbers(heading)).all()]
        if len(numeric) != 1:
            raise InputError(f"{self.source}: which column holds the function's value? Name it 'value'.")
        if warns:
            caution(
                f"{self.source}: the column '{numeric[0]}' is taken for the value. "
                "To be sure, name it 'value'."
            )
        return numeric[0]


def current_calls(table: KnownTable, cells: pd.DataFrame, name: str) -> pd.DataFrame:
    """Keeps those rows of an evaluations.csv that counted for this function when the file was written."""
    if cells.empty or not {"function", "revision", "superseded"} <= set(cells.columns):
        return cells
    own = cells["function"].astype(str).map(restore) == name
    cells = cells[own] if own.any() else cells
    verdicts = cells[[column for column in ("revision", "superseded", "in_study") if column in cells]].astype(
        str
    )
    rows = list(verdicts.itertuples(index=False, name=None))
    counts = {
        row: counted_when_exported(dict(zip(verdicts, row, strict=True)), rows[-1][0]) for row in set(rows)
    }
    if left_out := sum(not counts[row] for row in rows):
        caution(
            f"{table.source}: {counted(left_out, 'call')} left out, which had been set aside, or were "
            "of other code, cases or levels when that file was written."
        )
    cells = cells[[counts[row] for row in rows]]
    if "case" in cells and cells["case"].nunique() > 1:
        raise InputError(
            f"{table.source} has a row for each case. Give one row a point, or use 'warm_start'."
        )
    return cells


def warn_of_unwritten_values(table: KnownTable, cells: pd.DataFrame, function: Function) -> None:
    """An evaluations.csv names a call's case and level, but not their values, which may have changed."""
    if len(cells) and "in_study" in cells and (given := function.cases[0].given):
        values = ", ".join(f"{name} = {written.text}" for name, written in given.items())
        caution(
            f"{table.source} does not hold the values of cases or levels, so its rows are taken to be for "
            f"{values}. If they were made with others, the answer is wrong: use 'warm_start' in place of "
            "'known'."
        )


def of_last_level(table: KnownTable, cells: pd.DataFrame, function: Function) -> pd.DataFrame:
    """Returns the last level's rows. A known result can be the answer, so cheaper ones are left out."""
    names, last = _level_names(table, cells, function), function.level_name(LAST_LEVEL)
    if not function.levels:
        if names is not None and names.nunique() > 1:
            raise InputError(f"{table.source} has calls of several levels. Keep only the last level's rows.")
        return cells
    is_last = _has_last_values(table, cells, function) if names is None else (names == last).to_numpy()
    if not is_last.all():
        caution(
            f"{table.source}: {counted(int((~is_last).sum()), 'row')} of other levels than '{last}' "
            "left out. Only the last level's results can be known."
        )
    return cells[is_last]


def _has_last_values(table: KnownTable, cells: pd.DataFrame, function: Function) -> np.ndarray:
    """Returns whether each row has the last level's values, in the columns that are named after them."""
    is_last = np.ones(len(cells), bool)
    for name, written in function.levels[LAST_LEVEL].given.items():
        if heading := table.heading(name, "variable"):
            is_spelt_so = cells[heading].astype(str).str.lower() == written.text.lower()
            is_equal = isinstance(written.value, int | float) and table.numbers(heading) == written.value
            is_last &= is_spelt_so.to_numpy() | is_equal
    return is_last


def _level_names(table: KnownTable, cells: pd.DataFrame, function: Function) -> pd.Series | None:
    """Returns the column `level`, or None if it is a variable or an output. A log has it before those."""
    headings = list(cells.columns)
    is_users = LEVEL in (*function.space.names, *function.goal.needed, *function.reader.names)
    is_told_apart = f"variable_{LEVEL}" in headings or f"output_{LEVEL}" in headings
    if (heading := find_heading(LEVEL, headings)) is None or (is_users and not is_told_apart):
        return None
    variables = filter(None, (table.heading(name, "variable") for name in function.space.names))
    is_of_a_log = "in_study" in headings and all(
        headings.index(heading) < headings.index(v) for v in variables
    )
    return cells[heading].astype(str).map(restore) if function.levels or is_of_a_log else None


def read_candidates(given: object, source: str, space: Space) -> Candidates:
    """Reads the candidates from a file's path or from a DataFrame."""
    if isinstance(given, Path):
        required = [variable.name for variable in space.variables if variable.top(None)]
        table = table_in_file(
            given,
            space,
            required,
            _CANDIDATES_REMEDY,
            lambda table: table.numeric_variables(space),
            least_fields=1,
        )
    else:
        table = table_in_frame(given, space.names)
    points, faults, summaries = [], [], table.summary_lines(space)
    for line, values in table.points(space):
        if fault := "it sums up others" if line in summaries else _fault(table, line, space, values):
            faults.append(f"{table.row_word} {line}, where {fault}")
        else:
            points.append(space.recognised(values) or ())
    if not points:
        first = f" The first is {faults[0]}." if faults else ""
        raise InputError(
            f"{table.source} has no row that can be tried.{first} Add rows, or widen the variables."
        )
    if faults:
        caution(f"{table.source}: {counted(len(faults), 'row')} left out. The first is {faults[0]}.")
    return Candidates.of(source, space, points)


def _fault(table: KnownTable, line: int, space: Space, values: Values) -> str | None:
    if (recognised := space.recognised(values)) is None:
        return table.unusable_in(line, space, values)
    for variable, value in zip(space.variables, recognised, strict=True):
        if variable.integer and isinstance(value, float):
            return f"{variable.name} = {value} is no whole number"
    return space.why_outside(recognised)
