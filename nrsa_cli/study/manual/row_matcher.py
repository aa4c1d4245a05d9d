"""Says of each row of a filled form whether it is a new result, was told before, or corrects one that was."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nrsa_cli.common.text import counted
from nrsa_cli.errors import caution
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.space import ROUNDING_BY_HAND, Space
from nrsa_cli.problems.values import Values
from nrsa_cli.study.log.call_filter import row_of
from nrsa_cli.study.manual.filled_form import (
    FilledForm,
    FilledRow,
    completes,
    distance,
    is_rounding_of,
    is_same_result,
    result_in_words,
)
from nrsa_cli.study.manual.manual_study import ManualStudy, Told, ask_of

_CORRECT = "to replace it, add --correct"
_INACTIVE = -1e6  # stands for an inactive variable, far from any value


class _Known(NamedTuple):
    """A call that is logged or pending."""

    ask: int
    values: Values
    case: str | None
    call: Call = Call("pending")
    row: int = 0  # 0 while it is pending


def _logged(manual: ManualStudy) -> list[_Known]:
    return [
        _Known(ask_of(one), one.values, one.case, row_of(one).call(False), one.number)
        for one in manual.logged
    ]


def _has_same_result(entry: FilledRow, known: _Known) -> bool:
    return bool(known.row) and is_same_result(entry.call, known.call)


def _at_meant_points(
    entries: list[FilledRow], known: list[_Known], manual: ManualStudy
) -> Iterator[FilledRow]:
    """Moves each row to the point that it means, even if a spreadsheet or a person has rounded it."""
    space, taken = manual.function.space, set[tuple[int, str | None]]()
    if not (known and entries):
        yield from entries
        return

    def coordinates(points: Iterable[FilledRow | _Known]) -> np.ndarray:
        return np.nan_to_num(np.array([space.key(one.values) for one in points], float), nan=_INACTIVE)

    neighbours = KDTree(coordinates(known)).query_ball_point(coordinates(entries), ROUNDING_BY_HAND, p=np.inf)
    for entry, places in zip(entries, neighbours, strict=True):
        near = [known[place] for place in places]
        own = [one for one in near if one.ask == entry.id]
        if meant := _likeliest(entry, own, manual, taken) or _likeliest(entry, near, manual, taken):
            taken.add((meant.ask, entry.case.name))
            entry = entry._replace(values=meant.values)
        yield entry


def _likeliest(
    entry: FilledRow, known: list[_Known], manual: ManualStudy, taken: set[tuple[int, str | None]]
) -> _Known | None:
    if all(one.row and one.values == entry.values for one in known):  # so many replicates need no ranking
        return next(iter(known), None)
    ranks = ((_rank(entry, one, manual, taken), place) for place, one in enumerate(known))
    best = min(((rank, place) for rank, place in ranks if rank), default=None)
    return best and known[best[1]]


def _rank(
    entry: FilledRow, known: _Known, manual: ManualStudy, taken: set[tuple[int, str | None]]
) -> tuple[float, ...] | None:
    """Returns a rank that is lower for a likelier match, or None if the row cannot mean that point."""
    space, candidates = manual.function.space, manual.function.candidates
    gap = distance(space, entry.values, known.values)
    is_own, is_of_case = known.ask == entry.id, known.case == entry.case.name
    was_told = is_of_case and _has_same_result(entry, known)
    if gap and not (is_own and was_told):
        is_another_row = not is_own and candidates is not None and candidates.row_at(space, entry.values)
        if is_another_row or not is_rounding_of(space, entry.values, known.values):
            return None
    is_awaited = is_of_case and not known.row and (known.ask, known.case) not in taken
    return not is_own, gap > 0, not was_told, not is_awaited, gap


class _Index:
    """Finds calls by their point or by their ask, in a row's case."""

    def __init__(self, space: Space, calls: list[_Known]) -> None:
        self._space = space
        self._by_point: dict[object, list[_Known]] = defaultdict(list)
        self._by_ask: dict[object, list[_Known]] = defaultdict(list)
        for call in calls:
            self._by_point[space.key(call.values), call.case].append(call)
            self._by_ask[call.ask, call.case].append(call)

    def at(self, entry: FilledRow) -> list[_Known]:
        """Returns the calls at the row's point, with those of its own ask first."""
        calls = self._by_point[self._space.key(entry.values), entry.case.name]
        return sorted(calls, key=lambda call: call.ask != entry.id)

    def with_id_of(self, entry: FilledRow) -> list[_Known]:
        return self._by_ask[entry.id, entry.case.name]

    def remove(self, call: _Known) -> None:
        self._by_point[self._space.key(call.values), call.case].remove(call)
        self._by_ask[call.ask, call.case].remove(call)


class RowMatcher:
    """Matches a form's rows with the log.

    Without noise a point has one result. With noise each row is a replicate, and stands for one logged call.
    `news` are the results to log, and `corrections` says in words what some of them replace.
    """

    def __init__(self, form: FilledForm, manual: ManualStudy, corrects: bool, all_are_new: bool) -> None:
        self._form, self._space, self._is_noisy = form, manual.function.space, manual.function.goal.noisy
        self._corrects, self._all_are_new = corrects, all_are_new
        self._asks, logged = manual.asks, _logged(manual)
        pending = [_Known(ask.id, ask.values, case.name) for ask, case in manual.pending()]
        self._logged, self._open = _Index(self._space, logged), _Index(self._space, pending)
        self._in_file: dict[object, list[FilledRow]] = defaultdict(list)  # the rows so far, by point and case
        self._claimed: dict[int, FilledRow] = {}  # by logged call: the row that stands for it
        self._taken: list[tuple[FilledRow, Told]] = []
        self.corrections: list[str] = []
        entries = sorted(form.entries, key=lambda entry: not self._has_id(entry))
        entries = list(_at_meant_points(entries, logged + pending, manual))
        fresh = [entry for entry in entries if not self._was_told(entry)]
        self._warn_of_draws_told_before()
        self._unmatched = fresh
        for entry in fresh:
            self._take(entry)
        self._refuse_collisions()
        self.news = [told for _, told in sorted(self._taken, key=lambda pair: pair[0].line)]
        self.repeated = len(entries) - len(self.news)

    def _has_id(self, entry: FilledRow) -> bool:
        return entry.id in self._asks

    def _place(self, entry: FilledRow) -> str:
        return f"{self._form.path}, line {entry.line}"

    def _is_at(self, entry: FilledRow, logged: _Known) -> bool:
        return logged.case == entry.case.name and self._space.is_same(entry.values, logged.values)

    def _is_awaited(self, entry: FilledRow) -> bool:
        return any(self._is_at(entry, one) for one in self._open.with_id_of(entry))

    def _rows_like(self, entry: FilledRow) -> list[FilledRow]:
        """Returns the file's rows so far that could be the same call."""
        return self._in_file[self._space.key(entry.values), entry.case.name, self._is_noisy and entry.id]

    def _was_told(self, entry: FilledRow) -> bool:
        if self._is_awaited(entry) or (self._all_are_new and not self._has_id(entry)):
            return False
        calls = self._logged.at(entry)
        if self._has_id(entry) and (self._corrects or self._is_a_draw_of_its_own(entry)):
            calls = [one for one in calls if one.ask == entry.id]
        unclaimed = (one for one in calls if one.row not in self._claimed)
        if same := next((one for one in unclaimed if _has_same_result(entry, one)), None):
            self._claimed[same.row] = entry
            self._rows_like(entry).append(entry)
            return True
        return not self._is_noisy and any(_has_same_result(entry, one) for one in calls)

    def _is_a_draw_of_its_own(self, entry: FilledRow) -> bool:
        """Whether the row's id identifies a replicate. A row copied for another setting has a stale id."""
        own = self._logged.with_id_of(entry)
        return self._is_noisy and (not own or any(self._is_at(entry, one) for one in own))

    def _warn_of_draws_told_before(self) -> None:
        """Warns of rows that were taken for repeats. Equal counts are common, so they may be new results."""
        lines = [entry.line for entry in self._claimed.values() if not self._has_id(entry)]
        if self._is_noisy and lines:
            caution(
                f"{self._form.path}: {counted(len(lines), 'row')} without an id, from line {min(lines)} on, "
                "repeated a result at the same settings, which counts as told before. If all its rows "
                "without an id are further draws, add --new."
            )

    def _take(self, entry: FilledRow) -> None:
        if self._repeats_an_earlier_row(entry):
            return
        told = self._as_replacement(entry) or self._as_answer(entry) or self._as_further_result(entry)
        self._taken.append((entry, told))
        self._rows_like(entry).append(entry)
        if why := self._space.why_outside(told.values):
            caution(
                f"{self._place(entry)}: {why}. The result is logged and informs the search, "
                "but cannot be the answer."
            )

    def _repeats_an_earlier_row(self, entry: FilledRow) -> bool:
        """Whether the file has this call already. Raises InputError if the two results differ."""
        if self._is_awaited(entry) or (self._is_noisy and not self._has_id(entry)):
            return False
        for other in self._rows_like(entry):
            remedy = (
                "to add a draw, leave its id empty"
                if self._is_noisy
                else "if both are right, set 'noisy: true'"
            )
            if not is_same_result(entry.call, other.call):
                raise self._form.fault(
                    entry.line, f"this conflicts with line {other.line}; remove one, or {remedy}"
                )
            if self._is_noisy:
                caution(f"{self._place(entry)} repeats line {other.line}, and counts once; {remedy}.")
            return True
        return False

    def _as_replacement(self, entry: FilledRow) -> Told | None:
        if self._is_awaited(entry) or not (earlier := self._contradicted(entry)):
            return None
        first = earlier[0]
        is_at_its_point = self._space.is_same(entry.values, first.values)
        if not (is_at_its_point and completes(entry.call, first.call)):
            if not self._corrects:
                further = (
                    "to add a draw, leave its id empty"
                    if self._is_noisy
                    else "if both are right, set 'noisy: true' and leave this one's id empty"
                )
                told_before = f"this conflicts with {result_in_words(first.call)}, which was told before"
                raise self._form.fault(entry.line, f"{told_before}; {_CORRECT}; {further}")
            where = "" if is_at_its_point else f" at {self._space.in_words(first.values)}"
            self.corrections.append(f"Line {entry.line} replaces {result_in_words(first.call)}{where}.")
        self._claimed |= {one.row: entry for one in earlier}
        return Told(first.ask, entry.values, entry.case, entry.call, tuple(one.row for one in earlier))

    def _contradicted(self, entry: FilledRow) -> list[_Known]:
        """Returns the logged calls that this row would replace."""
        at_point = [one for one in self._logged.at(entry) if one.row not in self._claimed]
        if not self._has_id(entry):
            return self._corrected_draw(entry, at_point) if self._is_noisy else at_point
        own = [one for one in self._logged.with_id_of(entry) if one.row not in self._claimed]
        if any(self._is_at(entry, one) for one in own) or not (self._corrects and own):
            return [one for one in at_point if one.ask == entry.id or not self._is_noisy]
        # The corrected row may have been taken as a further result before. No other result gives way to it.
        copies = [one for one in at_point if self._asks[one.ask].key is None and _has_same_result(entry, one)]
        return own[:1] + copies[:1]

    def _corrected_draw(self, entry: FilledRow, at_point: list[_Known]) -> list[_Known]:
        """Returns the unasked replicate that a row without an id replaces, if the file leaves no doubt."""
        unasked = [one for one in at_point if self._asks[one.ask].key is None]
        completed = [one for one in at_point if one.call.outputs and completes(entry.call, one.call)]
        if self._all_are_new or not (self._corrects and unasked):
            return [] if self._all_are_new else completed[:1]
        later = (one for one in self._unmatched if one.line >= entry.line)
        if len(unasked) != sum(self._is_at(one, unasked[0]) for one in later if not self._has_id(one)):
            listed = "; ".join(f"id {one.ask} has {result_in_words(one.call)}" for one in unasked[:10])
            raise self._form.fault(entry.line, f"give this row the id of the draw that it replaces: {listed}")
        return unasked[:1]

    def _as_answer(self, entry: FilledRow) -> Told | None:
        """Takes the row as the answer to the ask that waits at its point, or else to the ask with its id."""
        if not (waiting := self._open.at(entry) or self._open.with_id_of(entry)):
            return None
        self._open.remove(answered := waiting[0])
        return Told(answered.ask, entry.values, entry.case, entry.call)

    def _refuse_collisions(self) -> None:
        """Refuses a correction that moves a result onto another one, which the file leaves there."""
        replaced = {row for _, told in self._taken for row in told.replaces}
        for entry in (entry for entry, told in self._taken if told.replaces and not self._is_noisy):
            for other in self._logged.at(entry):
                if other.row not in replaced and not _has_same_result(entry, other):
                    raise self._form.fault(
                        entry.line,
                        f"id {other.ask} was told at these settings too, with {result_in_words(other.call)}; "
                        "correct that id in the same file, or if both are right, set 'noisy: true'",
                    )

    def _as_further_result(self, entry: FilledRow) -> Told:
        if any(one.row not in self._claimed for one in self._logged.with_id_of(entry)):
            caution(
                f"{self._place(entry)}: id {entry.id} was told with other settings, so this is a further "
                "result. If those settings were wrong, tell the file again with --correct."
            )
        return Told(None, entry.values, entry.case, entry.call)
