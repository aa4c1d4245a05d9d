"""Says which logged calls count under a config. Nothing else decides that.

The summary, the files, the report, a warm start and a study by hand all ask a `CallFilter`.
"""

import json
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from nrsa_cli.problems.call import CallInput
from nrsa_cli.problems.values import KILLED, LAST_LEVEL, TIMED_OUT, Evaluation, Values, by_name, named_point
from nrsa_cli.problems.variables import as_json_tree
from nrsa_cli.simulator.function import Case, Function, Level, at_level
from nrsa_cli.simulator.inputs import InputRenderer
from nrsa_cli.store.store import Store
from nrsa_cli.study.answer.observations import CallResult
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_rows import CallRow

# Tells whether a logged call was made with the values that its case has now.
#
# A row holds the values that reached the code, as a JSON object. A row from before format 4 holds the digest
# of its config's reading as a JSON string, or nothing.


class CaseValues:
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

    def renamed(self, row: CallRow) -> Case | None:
        """Returns the case that now has the row's values.

        For calls by hand it is None, since the name may be all that defines such a case.
        """
        alike = (
            case for case in self._function.cases if case.name and self._texts[case.name] == row.case_values
        )
        return None if self._function.code.is_by_hand else next(alike, None)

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


# Tells at which level a logged call was made.
#
# A row is recognised by the level values that reached the code, so a level may be renamed. A row from before
# `levels` may hold these values in its point, if they were variables then.

# Why a call belongs to no level, and what would help. Each text completes "3 of them …".
_WITHOUT_LEVELS = (
    "were made at a level; to use them, put 'levels' back, or fix its values as variables, as in cells: [80]"
)
_OTHER_VALUES = (
    "were made with {values}, which no level has; add such a level, or give one 'was: {{{values}}}'"
)
_UNCLAIMED = "are from before 'levels'; to use them, give their level 'was: true'"


class CallLevel(NamedTuple):
    level: int
    point: Any  # without the level's values, and with those that have become variables


class LevelValues:
    def __init__(self, function: Function) -> None:
        self._function, self._names = function, set(function.space.names)
        self._values = [self._values_for_code(level) for level in function.levels]
        self.texts = [json.dumps(values, sort_keys=True) for values in self._values]

    def _values_for_code(self, level: Level) -> dict[str, Any]:
        return as_json_tree(self._function.values_for_code(Case(None, level.given)))

    @property
    def names(self) -> set[str]:
        """The names of the level values that a new row holds."""
        return set(self._values[0]) if self._values else set()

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
        is_named = was == row.revision or (was is True and row.revision not in self.revisions_claimed)
        present = {name: value for name, value in self._values[place].items() if name in others}
        return keys if is_named and row.level_values is None and _holds(others, present) else None

    @property
    def revisions_claimed(self) -> list[str]:
        """The revisions that the levels name under `was`."""
        return [level.was for level in self._function.levels if isinstance(level.was, str)]

    def _why_unplaced(self, row: CallRow, others: dict[str, Any]) -> str:
        names = json.loads(row.level_values).keys() if row.level_values else self._function.level_keys
        values = ", ".join(f"{name}: {json.dumps(value)}" for name, value in others.items() if name in names)
        return _OTHER_VALUES.format(values=values) if values else _UNCLAIMED


def _holds(settings: dict[str, Any], values: dict[str, Any]) -> bool:
    return all(name in settings and settings[name] == value for name, value in values.items())


# Why a call does not count, and what would help. Each text completes "3 of them …".
INEXACT = "had other values of a variable that is now fixed or gone"
_UNREADABLE = "timed out sooner, or their text was not kept; undo that change to use them"
_OTHER_VALUE = "have a value that a variable cannot take now; list it, or give it as 'was'"
_OTHER_CASE = "are of other cases, or had other values in theirs; put those back to use them"
_OLD_CASE = "were logged by an earlier release under another config; run that one once more to use them"
_WITH_WAS = "as in {low: 1, high: 5, was: 2}, or for a fixed one {choices: [2], was: 2}"
_CURRENT = f"revision = ? AND id <= ? AND superseded = 0 AND twin IS NOT {call_rows.SAME_POINT}"


class DescribedFunction(NamedTuple):
    """A function as a config or a manifest describes it, and the revision of its code."""

    function: Function
    revision: str | None
    is_partial: bool = False  # from a manifest of 0.3 or before, which lacks time-outs and templates
    signatures: Mapping[str, str] = {}  # a manifest before 0.3 has these in place of its output specs


class Counted(NamedTuple):
    row: CallRow
    values: Values  # in the present variables
    case: Case
    is_exact: bool  # whether that is the point that was called


class CallFilter:
    """Picks the logged calls that count for one function, up to the call `until`."""

    def __init__(self, store: Store, described: DescribedFunction, until: int | None = None) -> None:
        self._store, self._described, self.function = store, described, described.function
        self._until = call_rows.last_call(store) if until is None else until
        function, space = self.function, self.function.space
        self._cases, self._case_values = {case.name: case for case in function.cases}, CaseValues(function)
        self._names, self._levels = set(space.names), LevelValues(function)
        self._fixed = [(place, one) for place, one in enumerate(space.variables) if one.top(None) == 0]
        # Two functions with the same code keep their calls apart, unless one of these settings shares them.
        self._takes_any_name = function.deterministic or function.warm_start or function.code.is_by_hand
        self.revisions, self.other_revisions = [described.revision], list[str]()
        if function.warm_start or function.levels:
            self._sort_earlier_revisions()
        for revision in self._levels.revisions_claimed:
            self.revisions = list(dict.fromkeys([revision, *self.revisions]))
            self.other_revisions = [other for other in self.other_revisions if other != revision]
        self.left_out: Counter[str] = Counter()
        self.doubtful = 0  # calls that count though their cases' values cannot be told

    def _sort_earlier_revisions(self) -> None:
        """Sorts the earlier revisions into the same code and other code.

        An edit that came with a change in the set of variables or level values counts as the same code.
        """
        sql = (
            "SELECT revision FROM objectives WHERE name = ? AND revision != ? "
            "GROUP BY 1 ORDER BY max(id) DESC"
        )
        names = self._variables_in(self._described.revision, "ASC") or self._names | self._levels.names
        for (revision,) in self._store.query(sql, (self.function.name, self._described.revision)):
            if (latest := self._variables_in(revision, "DESC")) is None:
                continue
            if self.other_revisions or latest == names:
                self.other_revisions.append(revision)
            else:
                self.revisions.insert(0, revision)
                names = self._variables_in(revision, "ASC") or names

    def _variables_in(self, revision: str | None, order: str) -> set[str] | None:
        sql = f"SELECT point, level_values FROM evaluations WHERE {_CURRENT} ORDER BY id {order} LIMIT 1"
        rows = self._store.query(sql, (revision, self._until))
        for point, level_values in rows:
            return {*named_point(point), *json.loads(level_values or "{}")}
        return None

    def rows_of(self, revision: str | None) -> Iterator[CallRow]:
        return call_rows.logged_calls(self._store, _CURRENT, (revision, self._until))

    def counted(self, among: Callable[[CallRow], bool] | None = None) -> list[Counted]:
        """Returns the calls that count, exactly or not. `left_out` then counts the others by reason."""
        counted, self.doubtful = [], 0
        self.left_out.clear()
        for row in (row for revision in self.revisions for row in filter(among, self.rows_of(revision))):
            verdict = self.verdict(row)
            if isinstance(verdict, Counted):
                counted.append(verdict)
            elif verdict is not None:
                self.left_out[verdict] += 1
        return counted

    def dormant(self) -> list[Counted]:
        """Returns the calls that were set aside because all failed, so that their reasons can be shown."""
        condition = f"revision = ? AND superseded = {call_rows.DORMANT}"
        rows = call_rows.logged_calls(self._store, condition, [self._described.revision])
        verdicts = (self.verdict(row._replace(superseded=0)) for row in rows)
        return [verdict for verdict in verdicts if isinstance(verdict, Counted)]

    def verdict(self, row: CallRow) -> Counted | str | None:
        """Returns the call in the present variables, or the reason why it does not count.

        Returns None if the call does not belong to this study.
        """
        if row.superseded or row.twin == call_rows.SAME_POINT or row.status == KILLED:
            return None
        if row.revision not in self.revisions or not (
            self._takes_any_name or row.function == self.function.name
        ):
            return None
        if not self._holds(row):
            return _UNREADABLE
        if isinstance(placed := self._levels.placed(row, row.point), str):
            return placed
        if isinstance(moved := self._moved(placed.point), str):
            return moved
        if isinstance(case := self._case_of(row), str):
            return case
        if case.level != placed.level:
            (case,) = at_level((case,), self.function.levels, placed.level)
        return Counted(row, moved[0], case, moved[1])

    def _case_of(self, row: CallRow) -> Case | str:
        case = self._cases.get(row.case_name)
        is_match = case is not None and self._case_values.match(row, case)
        if case is None or is_match is False:
            return self._case_values.renamed(row) or _OTHER_CASE
        if is_match is None and not self._described.is_partial:
            return _OLD_CASE
        self.doubtful += is_match is None
        return case

    def _holds(self, row: CallRow) -> bool:
        if self._described.is_partial and row.status == TIMED_OUT:
            return True
        if signatures := self._described.signatures:
            return all(row.read_by.get(name) == signature for name, signature in signatures.items())
        return call_rows.holds(self.function, row)

    def _moved(self, point: Any) -> tuple[Values, bool] | str:
        """Returns a logged point in the present variables and whether it is exact, or why it does not fit."""
        space = self.function.space
        if isinstance(point, list) and not space.named and len(point) == len(space.variables):
            logged, is_exact = point, True
        else:
            point = by_name(point)
            if lacking := [v.name for v in space.variables if v.name not in point and not (v.was or v.when)]:
                return f"lack the variable '{lacking[0]}'; give its value in them as 'was', {_WITH_WAS}"
            logged = [point.get(v.name, v.was[0] if v.was else None) for v in space.variables]
            is_exact = point.keys() <= self._names
        for place, variable in self._fixed:
            if not variable.allows(logged[place]):
                logged[place], is_exact = variable.value(0, None), False
        values = space.recognised(logged)
        return _OTHER_VALUE if values is None else (values, is_exact)

    def evaluation(self, call: Counted) -> Evaluation:
        if self._described.signatures:
            return self.function.goal.judge(call.row.as_judged_then)
        return call_rows.evaluation_of(self.function, call.row, call.values, call.case)

    def results(
        self,
        counted: Iterable[Counted],
        numbers: Mapping[int, int] | None = None,
        confirming: Container[int] = (),
    ) -> Iterator[CallResult]:
        """Yields the calls' results.

        `numbers` is given for an answer. Each point is then the one that the program really got.
        """
        for call in counted:
            row, values = call.row, call.values if numbers is None else self._as_given(call)
            number = row.id if numbers is None else numbers[row.id]
            visit = self._visit(call) if row.case_name else None
            yield CallResult(
                number,
                values,
                call.case.name,
                self.evaluation(call),
                row.finished,
                visit,
                row.id in confirming,
                call.case.level,
            )

    def _as_given(self, call: Counted) -> Values:
        if call.row.given is None or isinstance(placed := self._levels.placed(call.row, call.row.given), str):
            return call.values
        moved = self._moved(placed.point)
        return call.values if isinstance(moved, str) else moved[0]

    def _visit(self, call: Counted) -> Any:
        """Returns the key that groups the cases of one point.

        Trials do not share their calls, unless the function is deterministic or is called by hand.
        """
        is_shared, row = self.function.deterministic or self.function.code.is_by_hand, call.row
        return (
            repr(call.values) if call.is_exact else row.point,
            row.seed,
            call.case.level,
            None if is_shared else (row.stream, row.trial),
        )
