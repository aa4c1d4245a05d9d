"""One trial's use of the log on disk: look-ups, writes, and the replay of earlier runs."""

import json
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nrsa_cli.common.text import counted
from nrsa_cli.errors import NrsaError
from nrsa_cli.optimizers.driving.trial import Recorded, Request, Trial
from nrsa_cli.plan import Cell
from nrsa_cli.problems.values import FAILED, KILLED, OK, Evaluation
from nrsa_cli.running.ledger import Claims, Ledger
from nrsa_cli.storage.call_log import CallLog, point_text, point_values
from nrsa_cli.storage.journal import Journal, PriorSets, Step, priors_of
from nrsa_cli.storage.store import Store


class CallKilled(NrsaError):
    """A call was killed from outside. The trial fails, and the next run makes that call again."""


@dataclass
class SharedLog:
    """What the trials of one experiment have in common."""

    store: Store
    warn: Callable[[str], None]
    claims: Claims = field(default_factory=Claims)
    paid: int = 0
    replayed: int = 0

    def __post_init__(self) -> None:
        self.priors, self._guard = PriorSets(self.store), threading.Lock()

    def count(self, paid: int = 0, replayed: int = 0) -> None:
        with self._guard:
            self.paid, self.replayed = self.paid + paid, self.replayed + replayed


class _Entry(NamedTuple):
    point: str
    occurrence: int


class TrialLog(Ledger):
    def __init__(self, shared: SharedLog, cell: Cell, trial: int) -> None:
        assert cell.objective is not None
        can_collide = cell.objective.deterministic or cell.calls_at_once > 1
        super().__init__(cell.goal, shared.claims if can_collide else None)
        self._shared, self._cell, self._objective, self._trial = shared, cell, cell.objective, trial
        self._log = CallLog(shared.store, cell)
        self._journal = Journal(shared.store, cell, trial, shared.priors)
        self._visits: Counter[str] = Counter()
        self._entries: dict[int, _Entry] = {}  # of the requests that are not told yet
        self._used: set[int] = set()  # rows of the log
        self._bare_failures: list[int] = []
        self._retraced: Step | None = None  # the step that is being replayed
        self._next_position = 0
        self._has_paid = False

    def retrace(self, trial: Trial, unstarted: deque[Request]) -> Iterator[tuple[Request, float]]:
        self._give_priors(trial)
        script, followed = self._journal.steps(), list[Step]()
        expected = {step.request: (step, point) for step, point in script}
        self._next_position = script[-1][0].position + 1 if script else 0
        asked: dict[int, Request] = {}
        for step, _ in script:
            if not self._ask_as_before(trial, step.asked, expected, asked):
                self._journal.branch(followed)
                break
            if step.request in asked:  # or else it lies beyond the present budget
                self._retraced = step
                yield asked.pop(step.request), step.elapsed
                followed.append(self._retraced)
                self._retraced = None
        unstarted.extend(asked.values())

    def _give_priors(self, trial: Trial) -> None:
        search = self._journal.search
        for values, evaluation in priors_of(self._shared.store, search, self._cell.space):
            trial.add(values, evaluation)
        if search.known != self._shared.priors.known_digest(self._objective):
            self._shared.warn(
                f"{self._objective.name}: 'known' has changed, but a trial keeps the results that it began "
                "with. To take in the new ones, change 'seed' and set 'warm_start'."
            )

    def _ask_as_before(
        self, trial: Trial, count: int, expected: dict[int, tuple[Step, str]], asked: dict[int, Request]
    ) -> bool:
        """False if the trial now asks for another point, or for none though it has not stopped."""
        while trial.asked < min(count, trial.rules.budget):
            step, point = expected.get(trial.asked, (None, None))
            request = trial.ask(self._recorded(step, point))
            if request is None:
                return trial.stop is not None
            self.enter(request)
            asked[request.number] = request
            if point not in (None, self._entries[request.number].point):
                return False
        return True

    def _recorded(self, step: Step | None, point: str | None) -> Recorded | None:
        if step is None or step.note is None or point is None:
            return None
        if self._journal.earlier_path["path_version"] != self._cell.algorithm.path_version:
            return None
        values = point_values(self._cell.space, json.loads(point))
        return None if values is None else Recorded(values, step.note)

    def enter(self, request: Request) -> None:
        point = point_text(self._cell.space, request.values)
        self._entries[request.number] = _Entry(point, self._visits[point])
        self._visits[point] += 1

    def _claim_key(self, request: Request) -> Any:
        owner = None if self._objective.deterministic else (self._cell.stream, self._trial)
        return self._cell.revision, owner, self._entries[request.number].point

    def look_up(self, request: Request, asked: int, elapsed: float) -> Evaluation | None:
        call = self._log.find(self._trial, *self._entries[request.number])
        if call is None:
            if not self._has_paid and self._retraced is None:
                self._has_paid = True
                self._warn_if_leaving()
            return None
        if self._retraced is None or self._retraced.evaluation != call.id:
            self._journal.note(self._step(request, asked, call.id, elapsed))
        self._shared.count(replayed=1)
        return self._settled(request, call.id, self._log.evaluation(call))

    def write(self, request: Request, evaluation: Evaluation, asked: int, elapsed: float) -> Evaluation:
        entry, evaluation = self._entries[request.number], self._goal.judge(evaluation)
        # Once may be the machine's doing, so the trial fails and resumes here. Twice is the point's.
        if evaluation.status == KILLED and self._log.was_killed_at(entry.point):
            evaluation = evaluation._replace(status=FAILED)
        with self._shared.store.transaction() as database:
            row = self._log.insert(database, self._trial, *entry, evaluation)
            if evaluation.status != KILLED:
                self._journal.write(database, self._step(request, asked, row, elapsed))
        if evaluation.status == KILLED:
            raise CallKilled(evaluation.reason)
        self._shared.count(paid=1)
        return self._settled(request, row, evaluation)

    def _step(self, request: Request, asked: int, row: int, elapsed: float) -> Step:
        if self._retraced is not None:
            self._retraced = self._retraced._replace(evaluation=row)
            return self._retraced
        self._next_position += 1
        note = request.ticket.note if request.ticket else None
        return Step(self._next_position - 1, request.number, asked, row, note, elapsed)

    def _settled(self, request: Request, row: int, evaluation: Evaluation) -> Evaluation:
        del self._entries[request.number]
        self._release(request.number)
        self._used.add(row)
        if evaluation.status != OK and not _holds_a_number(evaluation):
            self._bare_failures.append(row)
        return evaluation

    def flush(self) -> None:
        with self._shared.store.transaction() as database:
            self._journal.write(database)

    def forget_failures(self) -> None:
        """The fault may be mended outside the objective's files. Calls that gave outputs stay."""
        with self._shared.store.transaction() as database:
            database.executemany(
                "UPDATE evaluations SET superseded = 1 WHERE id = ?", zip(self._bare_failures)
            )

    def _warn_if_leaving(self) -> None:
        search = self._journal.search
        if search.warned:
            return
        unused = (call for call in self._log.of_trial(self._trial) if call.id not in self._used)
        at_stake = sum(call.id > search.warm_until and call.status in (OK, FAILED) for call in unused)
        if not at_stake:
            return
        self._shared.warn(
            f"{self._objective.name}, {self._cell.label}, trial {self._trial}: the search leaves its log "
            f"here, as {self._cause()}. It has not come by {counted(at_stake, 'logged call')}, and will pay "
            "for new points; those paid for are still looked up. To build on them all, stop now and set "
            "'warm_start: true', or undo the change."
        )
        with self._shared.store.transaction() as database:
            self._journal.mark_warned(database)

    def _cause(self) -> str:
        before, now = self._journal.earlier_path, self._cell.path
        if before["path_version"] != now["path_version"]:
            return f"this release changed the path of {self._cell.method}"
        if before["solve"] != now["solve"]:
            return f"{self._cell.method} has been edited"
        for name, version in now["libraries"].items():
            if before["libraries"].get(name) != version:
                return f"{name} has changed from {before['libraries'].get(name)} to {version}"
        return "the variables, the goal, a logged result or the software have changed"


def _holds_a_number(evaluation: Evaluation) -> bool:
    numbers = (value for value in (evaluation.outputs or {}).values() if isinstance(value, int | float))
    return any(value == value for value in numbers)
