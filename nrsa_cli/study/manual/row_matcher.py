"""Says of each row of a filled form whether it is a new result, was told before, or corrects one that was."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from nrsa_cli.common.text import counted
from nrsa_cli.errors import caution
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.space import ROUNDING_BY_HAND
from nrsa_cli.problems.values import Values
from nrsa_cli.study.manual.filled_form import (
    FilledForm,
    FilledRow,
    completes,
    distance,
    is_rounding_of,
    is_same_result,
    result_in_words,
)
from nrsa_cli.study.manual.manual_study import Ask, Logged, ManualStudy, Told

# Finds the point that a row refers to, even if a spreadsheet or a person has rounded its settings.


class _KnownPoint(NamedTuple):
    ask: int
    values: Values
    case: str | None
    call: Call | None  # None while it is pending


def with_meant_points(entries: list[FilledRow], manual: ManualStudy) -> Iterator[FilledRow]:
    known = [_KnownPoint(one.ask, one.values, one.case, one.call) for one in manual.logged()]
    known += [_KnownPoint(ask.id, ask.values, case.name, None) for ask, case in manual.pending()]
    taken: set[tuple[int, str | None]] = set()
    for entry in entries:
        ranks = ((_rank(entry, one, manual, taken), place) for place, one in enumerate(known))
        if best := min(((rank, place) for rank, place in ranks if rank), default=None):
            meant = known[best[1]]
            taken.add((meant.ask, entry.case.name))
            entry = entry._replace(values=meant.values)
        yield entry


def _rank(
    entry: FilledRow, known: _KnownPoint, manual: ManualStudy, taken: set[tuple[int, str | None]]
) -> tuple[Any, ...] | None:
    """Returns a rank that is lower for a likelier match, or None if the row cannot mean that point."""
    space, candidates = manual.function.space, manual.function.candidates
    if (gap := distance(space, entry.values, known.values)) > ROUNDING_BY_HAND:
        return None
    is_own, is_of_case = known.ask == entry.id, known.case == entry.case.name
    was_told = is_of_case and known.call is not None and is_same_result(entry.call, known.call)
    if gap and not (is_own and was_told):
        is_another_row = not is_own and candidates is not None and candidates.row_at(space, entry.values)
        if is_another_row or not is_rounding_of(space, entry.values, known.values):
            return None
    is_awaited = is_of_case and known.call is None and (known.ask, known.case) not in taken
    return not is_own, gap > 0, not was_told, not is_awaited, gap


_CORRECT = "to replace it, add --correct"


class RowMatcher:
    """Matches a form's rows with the log.

    Without noise a point has one result. With noise each row is a replicate, and stands for one logged call.
    `news` are the results to log, and `corrections` says in words what some of them replace.
    """

    def __init__(self, form: FilledForm, manual: ManualStudy, corrects: bool, all_are_new: bool) -> None:
        self._form, self._space, self._is_noisy = form, manual.function.space, manual.function.goal.noisy
        self._corrects, self._all_are_new = corrects, all_are_new
        self._asks, self._logged, self._open = manual.asks, manual.logged(), list(manual.pending())
        self._claimed: dict[int, FilledRow] = {}  # by logged call: the row that stands for it
        self._taken: list[tuple[FilledRow, Told]] = []
        self.corrections: list[str] = []
        entries = sorted(form.entries, key=lambda entry: not self._has_id(entry))
        entries = list(with_meant_points(entries, manual))
        fresh = [entry for entry in entries if not self._was_told(entry)]
        self._warn_of_draws_told_before()
        self._unmatched = fresh
        for entry in fresh:
            self._take(entry)
        self.news = [told for _, told in sorted(self._taken, key=lambda pair: pair[0].line)]
        self.repeated = len(entries) - len(self.news)

    def _has_id(self, entry: FilledRow) -> bool:
        return entry.id in self._asks

    def _place(self, entry: FilledRow) -> str:
        return f"{self._form.path}, line {entry.line}"

    def _is_at(self, entry: FilledRow, logged: Logged) -> bool:
        return logged.case == entry.case.name and self._space.is_same(entry.values, logged.values)

    def _logged_at(self, entry: FilledRow) -> list[Logged]:
        """Returns the logged calls of the row's point and case, with those of its own ask first."""
        at_point = (one for one in self._logged if self._is_at(entry, one))
        return sorted(at_point, key=lambda one: one.ask != entry.id)

    def _is_awaited(self, entry: FilledRow) -> bool:
        return any(ask.id == entry.id for ask in self._open_at(entry))

    def _open_at(self, entry: FilledRow) -> list[Ask]:
        """Returns the asks that wait for the row's point and case, with its own ask first."""
        alike = (ask for ask, case in self._open if case.name == entry.case.name)
        at_point = (ask for ask in alike if self._space.is_same(entry.values, ask.values))
        return sorted(at_point, key=lambda ask: ask.id != entry.id)

    def _was_told(self, entry: FilledRow) -> bool:
        if self._is_awaited(entry) or (self._all_are_new and not self._has_id(entry)):
            return False
        same = [one for one in self._logged_at(entry) if is_same_result(entry.call, one.call)]
        if self._has_id(entry) and (self._corrects or self._is_a_draw_of_its_own(entry)):
            same = [one for one in same if one.ask == entry.id]
        unclaimed = [one for one in same if one.row not in self._claimed]
        if unclaimed:
            self._claimed[unclaimed[0].row] = entry
        return bool(unclaimed or (same and not self._is_noisy))

    def _is_a_draw_of_its_own(self, entry: FilledRow) -> bool:
        """Whether the row's id identifies a replicate. A row copied for another setting has a stale id."""
        own = self._logged_as(entry)
        return self._is_noisy and (not own or any(self._is_at(entry, one) for one in own))

    def _logged_as(self, entry: FilledRow) -> list[Logged]:
        return [one for one in self._logged if (one.ask, one.case) == (entry.id, entry.case.name)]

    def _warn_of_draws_told_before(self) -> None:
        """Warns of rows that were taken for repeats. Equal counts are common, so they may be new results."""
        lines = [entry.line for entry in self._claimed.values() if not self._has_id(entry)]
        if self._is_noisy and lines:
            caution(
                f"{self._form.path}: {counted(len(lines), 'row')} without an id, from line {min(lines)} on, "
                "gave what draws at those settings gave before, and count as told before. If all its rows "
                "without an id are further draws, add --new."
            )

    def _take(self, entry: FilledRow) -> None:
        if self._repeats_an_earlier_row(entry):
            return
        told = self._as_replacement(entry) or self._as_answer(entry) or self._as_further_result(entry)
        self._taken.append((entry, told))
        if why := self._space.why_outside(told.values):
            caution(
                f"{self._place(entry)}: {why}. The result is logged and informs the search, "
                "but cannot be the answer."
            )

    def _repeats_an_earlier_row(self, entry: FilledRow) -> bool:
        """Whether the file has this call already. Raises InputError if the two results differ."""
        if self._is_awaited(entry) or (self._is_noisy and not self._has_id(entry)):
            return False
        for other in (*self._claimed.values(), *(own for own, _ in self._taken)):
            is_one_call = other.case == entry.case and (other.id == entry.id or not self._is_noisy)
            if not (is_one_call and self._space.is_same(entry.values, other.values)):
                continue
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

    def _contradicted(self, entry: FilledRow) -> list[Logged]:
        """Returns the logged calls that this row would replace."""
        at_point = [one for one in self._logged_at(entry) if one.row not in self._claimed]
        if not self._has_id(entry):
            return self._corrected_draw(entry, at_point) if self._is_noisy else at_point
        own = [one for one in self._logged_as(entry) if one.row not in self._claimed]
        if any(self._is_at(entry, one) for one in own) or not self._corrects:
            return [one for one in at_point if one.ask == entry.id or not self._is_noisy]
        if not self._is_noisy:
            return own[:1] + at_point
        # The corrected row may have been taken as a further draw before.
        copies = [
            one
            for one in at_point
            if self._asks[one.ask].key is None and is_same_result(entry.call, one.call)
        ]
        return own[:1] + copies[:1] if own else []

    def _corrected_draw(self, entry: FilledRow, at_point: list[Logged]) -> list[Logged]:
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
        by_id = [ask for ask, case in self._open if (ask.id, case.name) == (entry.id, entry.case.name)]
        if not (asks := self._open_at(entry) or by_id):
            return None
        self._open.remove((asks[0], entry.case))
        return Told(asks[0].id, entry.values, entry.case, entry.call)

    def _as_further_result(self, entry: FilledRow) -> Told:
        if any(one.row not in self._claimed for one in self._logged_as(entry)):
            caution(
                f"{self._place(entry)}: id {entry.id} was told with other settings, so this is a further "
                "result. If those settings were wrong, tell the file again with --correct."
            )
        return Told(None, entry.values, entry.case, entry.call)
