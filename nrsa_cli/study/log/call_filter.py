"""Says whether the present config would make a logged call. Nothing else decides that.

A call is what the simulator was given: its code and files, and its input. The names of cases and levels, the
seeds of searches, and the outputs are no part of it. `CallFilter.place_of` is that rule. The log's look-up,
running calls, warm starts, the files and the report all ask it, and evaluations.csv records its verdicts.
"""

import json
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from nrsa_cli.common.text import FLAG_WORDS
from nrsa_cli.problems.call import CallInput
from nrsa_cli.problems.values import (
    LAST_LEVEL,
    NO_RESULT,
    TIMED_OUT,
    Evaluation,
    Observation,
    Values,
    by_name,
    named_point,
)
from nrsa_cli.problems.variables import as_json_tree
from nrsa_cli.simulator.function import Case, Function, Level, at_level
from nrsa_cli.simulator.inputs import InputRenderer
from nrsa_cli.store.store import Store
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_rows import CallRow
from nrsa_cli.study.log.revisions import claimed_revisions, lineage_of


class CaseValues:
    """Tells whether a logged call was made with the values that a case has now.

    A row holds the values that reached the code, as a JSON object. A row from before format 4 holds the
    digest of its config's reading as a JSON string, or nothing.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self._values = {
            case.name: as_json_tree(function.values_for_code(self._without_level(case)))
            for case in function.cases
        }
        self._texts = {name: json.dumps(values, sort_keys=True) for name, values in self._values.items()}
        self._reading = json.dumps(function.description.get("reading")) if function.goal.cases else None

    def _without_level(self, case: Case) -> Case:
        keys = self._function.level_keys
        return Case(case.name, {name: value for name, value in case.given.items() if name not in keys})

    def text(self, case: Case) -> str | None:
        return None if case.name is None else self._texts[case.name]

    def cases_with(self, text: str | None) -> list[Case]:
        """Returns the cases that now give these values to the code.

        For calls by hand there are none, since the name may be all that defines such a case.
        """
        cases = () if self._function.code.is_by_hand else self._function.cases
        return [case for case in cases if case.name and self._texts[case.name] == text]

    @property
    def share_inputs(self) -> bool:
        return any(len(self.cases_with(text)) > 1 for text in self._texts.values())

    def match(self, row: CallRow, case: Case) -> bool | None:
        """Whether the row was made with this case's values. None if the row is too old to tell."""
        if case.name is None or row.case_values in (self._texts[case.name], self._reading):
            return True
        if _has_values(row):  # 200 and 200.0 are two inputs to a program, and one to a person
            return (
                self._function.code.is_by_hand
                and json.loads(row.case_values or "") == self._values[case.name]
            )
        if self._function.code.python:  # the digest then covered every value of the case
            given = CallInput(row.point, self._without_level(case).values, seed=row.seed)
            return given.digest(row.point) == row.input
        return None


def _has_values(row: CallRow) -> bool:
    return (row.case_values or "").startswith("{")


def complete_old_rows(store: Store, function: Function, revision: str | None) -> None:
    """Fills in the case values of rows from before format 4, if they were made with the present values."""
    condition = "revision = ? AND case_name IS NOT NULL AND coalesce(case_values, '') NOT LIKE '{%'"
    if function.levels:  # such rows predate the levels, and so had other inputs
        return
    if not function.goal.cases or not (rows := list(call_rows.logged_calls(store, condition, [revision]))):
        return
    present, renderer, changes = CaseValues(function), InputRenderer(function), []
    cases = {case.name: case for case in function.cases}
    for row in (row for row in rows if row.case_name in cases):
        case, values = cases[row.case_name], call_rows.point_values(function.space, json.loads(row.point))
        is_renderable = values is not None and not function.code.is_by_hand
        given = (
            renderer.render(values, case, row.seed).digest(row.point)
            if values and is_renderable
            else row.input
        )
        is_match = present.match(row, case)
        if is_match or (is_match is None and is_renderable and given == row.input):
            changes.append((present.text(case), given if function.code.python else row.input, row.id))
    with store.transaction() as database:
        database.executemany("UPDATE evaluations SET case_values = ?, input = ? WHERE id = ?", changes)


# Why a call belongs to no level, and what would help. Each text follows a count, as in "3 came from …".
_WITHOUT_LEVELS = (
    "had a level; to use such calls, put 'levels' back, or fix its values as variables, as in cells: [80]"
)
_OTHER_VALUES = "had {values}, which no level has; add such a level, or give one 'was: {{{values}}}'"
_UNCLAIMED = "came from before 'levels'; to use such calls, give their level 'was: true'"


class CallLevel(NamedTuple):
    level: int
    point: Any  # without the level's values, and with those that have become variables


class LevelValues:
    """Tells at which level a logged call was made.

    A row is recognised by the level values that reached the code, so a level may be renamed. A row from
    before `levels` may hold these values in its point, if they were variables then.
    """

    def __init__(self, function: Function) -> None:
        self._function, self._names = function, set(function.space.names)
        self._values = [self._values_for_code(level) for level in function.levels]
        self.texts = [json.dumps(values, sort_keys=True) for values in self._values]

    def _values_for_code(self, level: Level) -> dict[str, Any]:
        return as_json_tree(self._function.values_for_code(Case(None, level.given)))

    def text(self, case: Case) -> str | None:
        return self.texts[case.level] if self.texts else None

    def placed(self, row: CallRow, point_text: str) -> CallLevel | str:
        """Returns the row's level, or why it has none.

        `point_text` is its point as asked for, or as given.
        """
        if not self.texts and row.level_values is None:
            return CallLevel(LAST_LEVEL, json.loads(point_text))
        logged = json.loads(row.level_values or "{}")
        settings = named_point(point_text) | logged
        others = {name: value for name, value in settings.items() if name not in self._names}
        if not self.texts:
            return _WITHOUT_LEVELS if logged.keys() & others else CallLevel(LAST_LEVEL, settings)
        for claim in (self._by_values, self._by_was):
            for place in range(len(self.texts)):
                if (used := claim(place, row, others)) is not None and logged.keys() & others <= used:
                    point = {name: value for name, value in settings.items() if name not in used}
                    return CallLevel(LAST_LEVEL if place == len(self.texts) - 1 else place, point)
        return self._why_unplaced(row, others)

    def _by_values(self, place: int, row: CallRow, others: dict[str, Any]) -> set[str] | None:
        """Returns the names that show the row to be of this level, or None if it is not."""
        values = self._values[place]
        return self._function.level_keys if _holds(others, values) else None

    def _by_was(self, place: int, row: CallRow, others: dict[str, Any]) -> set[str] | None:
        was, keys = self._function.levels[place].was, self._function.level_keys
        if isinstance(was, dict):
            return keys | was.keys() if _holds(others, as_json_tree(was)) else None
        is_named = was == row.revision or (
            was is True and row.revision not in claimed_revisions(self._function)
        )
        present = {name: value for name, value in self._values[place].items() if name in others}
        return keys if is_named and row.level_values is None and _holds(others, present) else None

    def _why_unplaced(self, row: CallRow, others: dict[str, Any]) -> str:
        names = json.loads(row.level_values).keys() if row.level_values else self._function.level_keys
        values = ", ".join(f"{name}: {json.dumps(value)}" for name, value in others.items() if name in names)
        return _OTHER_VALUES.format(values=values) if values else _UNCLAIMED


def _holds(settings: dict[str, Any], values: dict[str, Any]) -> bool:
    return all(name in settings and settings[name] == value for name, value in values.items())


# Why a call does not count, and what would help. Each text follows a count, as in "3 came from …".
INEXACT = "had other values of a variable that is now fixed or gone"
OTHER_CODE = (
    "came from other code; if the edit changed no value, reuse such calls with 'version', "
    "or if it only added a variable, with 'warm_start'"
)
_UNREADABLE = "hit a shorter time-out, or kept too little text; undo that change to use such calls"
_OTHER_VALUE = "had a value that a variable cannot take now; list it, or give it as 'was'"
_OTHER_CASE = "had another case, or other values in it; put those back to use such calls"
_OLD_CASE = "came from an earlier release and another config; run that config once more to use such calls"
_WITH_WAS = "as in {low: 1, high: 5, was: 2}, or for a fixed one {choices: [2], was: 2}"


class DescribedFunction(NamedTuple):
    """A function as a config or a manifest describes it, and the revision of its code."""

    function: Function
    revision: str | None
    is_partial: bool = False  # from a manifest of 0.3 or before, which lacks time-outs and templates
    signatures: Mapping[str, str] = {}  # a manifest before 0.3 has these in place of its output specs


class CallPlace(NamedTuple):
    """Where the present config would make a logged call."""

    values: Values  # in the present variables
    case: Case  # with its level
    is_exact: bool  # false if the call had another value of a variable that is now fixed or gone


class CallFilter:
    """Judges the logged calls of one function under one config, up to the call `until`."""

    def __init__(self, store: Store, described: DescribedFunction, until: int | None = None) -> None:
        self._store, self._described, self.function = store, described, described.function
        self._until = call_rows.last_call(store) if until is None else until
        function, space = self.function, self.function.space
        self.case_values, self.level_values = CaseValues(function), LevelValues(function)
        self._cases, self._names = {case.name: case for case in function.cases}, set(space.names)
        self._fixed = [(place, one) for place, one in enumerate(space.variables) if one.top(None) == 0]
        # Two functions with the same code keep their calls apart, unless one of these settings shares them.
        self._takes_any_name = function.deterministic or function.warm_start or function.code.is_by_hand
        self.lineage = lineage_of(store, function, described.revision, self._until)
        self.left_out: Counter[str] = Counter()
        self.doubtful = 0  # calls that count though their cases' values cannot be told

    def place_of(self, row: CallRow) -> CallPlace | str:
        """Returns the point and case at which the present config would make this very call, or else why not.

        The call may still be running, or have been set aside.
        """
        if row.revision not in self.lineage.same_code:
            return OTHER_CODE
        if isinstance(placed := self.level_values.placed(row, row.point), str):
            return placed
        if isinstance(moved := self.in_present_variables(placed.point), str):
            return moved
        if isinstance(case := self._case_of(row), str):
            return case
        if case.level != placed.level:
            (case,) = at_level((case,), self.function.levels, placed.level)
        return CallPlace(moved[0], case, moved[1])

    def is_call_at(self, row: CallRow, values: Values, case: Case) -> bool:
        place, key = self.place_of(row), self.function.space.key
        if isinstance(place, str) or not place.is_exact:
            return False
        return (place.case.name, place.case.level) == (case.name, case.level) and key(place.values) == key(
            values
        )

    def _case_of(self, row: CallRow) -> Case | str:
        case = self._cases.get(row.case_name)
        is_match = case is not None and self.case_values.match(row, case)
        if case is None or is_match is False:
            return next(iter(self.case_values.cases_with(row.case_values)), _OTHER_CASE)
        if is_match is None and not self._described.is_partial:
            return _OLD_CASE
        self.doubtful += is_match is None
        return case

    def in_present_variables(self, point: Any) -> tuple[Values, bool] | str:
        """Returns a logged point in the present variables and whether it is exact, or why it does not fit."""
        space = self.function.space
        if isinstance(point, list) and not space.named and len(point) == len(space.variables):
            logged, is_exact = point, True
        else:
            point = by_name(point)
            if lacking := [v.name for v in space.variables if v.name not in point and not (v.was or v.when)]:
                return f"lacked the variable '{lacking[0]}'; give its earlier value as 'was', {_WITH_WAS}"
            logged = [point.get(v.name, v.was[0] if v.was else None) for v in space.variables]
            is_exact = point.keys() <= self._names
        for place, variable in self._fixed:
            if not variable.allows(logged[place]):
                logged[place], is_exact = variable.value(0, None), False
        values = space.recognised(logged)
        return _OTHER_VALUE if values is None else (values, is_exact)

    def result_of(self, row: CallRow) -> Observation | str | None:
        """Returns the call's result as the present config reads and judges it, or why it does not count.

        Returns None for a row that is no call of this study. A result's number is its row's id.
        """
        if row.superseded or row.twin == call_rows.SAME_POINT or row.status in NO_RESULT:
            return None
        if not (self._takes_any_name or row.function == self.function.name):
            return None
        if isinstance(place := self.place_of(row), str):
            return place
        if not self._holds(row):
            return _UNREADABLE
        return Observation(
            place.values,
            self._evaluation(row, place),
            place.is_exact,
            (row.id,),
            row.finished,
            level=place.case.level,
            case=place.case.name,
            visit=self._visit(row, place) if row.case_name else None,
            row=row if row.text is None else row._replace(text=None),
        )

    def evaluation_of(self, row: CallRow) -> Evaluation | None:
        """Returns the present evaluation of a call that would count, if it had not been set aside."""
        result = self.result_of(row._replace(superseded=0, twin=None))
        return result.evaluation if isinstance(result, Observation) else None

    def _holds(self, row: CallRow) -> bool:
        if self._described.is_partial and row.status == TIMED_OUT:
            return True
        if signatures := self._described.signatures:
            return all(row.read_by.get(name) == signature for name, signature in signatures.items())
        return call_rows.holds(self.function, row)

    def _evaluation(self, row: CallRow, place: CallPlace) -> Evaluation:
        if self._described.signatures:
            return self.function.goal.judge(row.as_judged_then)
        return call_rows.evaluation_of(self.function, row, place.values, place.case)

    def _visit(self, row: CallRow, place: CallPlace) -> Hashable:
        """Returns the key that groups the cases of one point.

        Trials do not share their calls, unless the function is deterministic or is called by hand.
        """
        is_shared = self.function.deterministic or self.function.code.is_by_hand
        point = repr(place.values) if place.is_exact else row.point
        return point, row.seed, place.case.level, None if is_shared else (row.stream, row.trial)

    def as_given(self, result: Observation) -> Values:
        """Returns the point that the program really got, whose input may have rounded it."""
        row = row_of(result)
        if row.given is None or isinstance(placed := self.level_values.placed(row, row.given), str):
            return result.values
        moved = self.in_present_variables(placed.point)
        return result.values if isinstance(moved, str) else moved[0]

    def rows_of(self, revision: str | None) -> Iterator[CallRow]:
        return call_rows.logged_calls(self._store, call_rows.CURRENT, (revision, self._until))

    def row_numbers(self) -> set[int]:
        """Returns the rows that `results` would look at."""
        sql = "SELECT id FROM evaluations NOT INDEXED WHERE revision = ? AND superseded = 0"
        return {row for revision in self.lineage.same_code for (row,) in self._store.query(sql, [revision])}

    def results(self, among: Callable[[CallRow], bool] | None = None) -> list[Observation]:
        """Returns the results that count, exactly or not. `left_out` then counts the others by reason."""
        results, self.doubtful = [], 0
        self.left_out.clear()
        for revision in self.lineage.same_code:
            for result in map(self.result_of, filter(among, self.rows_of(revision))):
                if isinstance(result, Observation):
                    results.append(result)
                elif result is not None:
                    self.left_out[result] += 1
        return results

    def assumptions(self, results: Iterable[Observation]) -> list[str]:
        """Says what has been assumed so that these results count."""
        if not any(row_of(result).revision in self.lineage.assumed for result in results):
            return []
        return [assumption_in_words(self.function)]

    def dormant(self) -> list[Observation]:
        """Returns the calls that were set aside because all failed, so that their reasons can be shown."""
        condition = f"revision = ? AND superseded = {call_rows.DORMANT}"
        rows = call_rows.logged_calls(self._store, condition, [self._described.revision])
        results = (self.result_of(row._replace(superseded=0)) for row in rows)
        return [result for result in results if isinstance(result, Observation)]


def assumption_in_words(function: Function) -> str:
    changed = "variables or levels" if function.levels else "variables"
    return (
        f"Some calls were made with earlier code. The code is taken to have changed with its {changed}, "
        "and in nothing else."
    )


def row_of(result: Observation) -> CallRow:
    """Returns the row of a result that a `CallFilter` has given."""
    assert result.row is not None
    return result.row


def filter_of(store: Store, cell: StudyCell, until: int | None = None) -> CallFilter:
    return CallFilter(store, DescribedFunction(cell.function, cell.revision), until)


def counted_when_exported(fields: Mapping[str, str], revision: str | None) -> bool:
    """Whether a row of evaluations.csv counted when that file was written.

    The file has the filter's verdict. Before it had, the current calls of the latest `revision` counted.
    """
    if "in_study" in fields:
        return _is_true(fields["in_study"])
    return fields.get("revision", revision) == revision and not _is_true(fields.get("superseded", ""))


def _is_true(field: str) -> bool:
    return FLAG_WORDS.get(field.lower(), field in ("1", "1.0"))
