"""Runs trials, users' functions and users' algorithms in worker processes on this machine."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec, Ticket
from nrsa_cli.common.code_loading import Fault, Inspection
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import Stopped
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.values import KILLED, TIMED_OUT, Score, Values
from nrsa_cli.store.store import TrialResult, failed_trial
from nrsa_cli.workers import messages
from nrsa_cli.workers.backend import BrokenCode, BrokenObjective
from nrsa_cli.workers.processes import Relay, WorkerDied, WorkerProcess, call_in, status_after_death

if TYPE_CHECKING:
    from nrsa_cli.experiment.plan import BenchmarkCell
    from nrsa_cli.simulator.evaluator import CallSpec

_TRIALS, _CALLS, _SEARCHES = "trials", "calls", "searches"
_GRACE_SECONDS = 2.0
_SIGNAL_SECONDS = 0.2  # a signal to a whole job reaches its processes one after another


class _Purpose(NamedTuple):
    """What a worker is for. It holds the code of one cell, since two may import modules of one name."""

    role: str
    code: object


class LocalBackend:
    """A pool of worker processes that grows on demand. Each piece of work leases one, and gives it back."""

    def __init__(self, slots: int, on_compile: Callable[[], None]) -> None:
        self._slots, self._on_compile = slots, on_compile
        self._guard, self._stopped = threading.Lock(), False
        self._relay = Relay()
        self._workers: set[WorkerProcess] = set()
        self._idle: list[tuple[_Purpose, WorkerProcess]] = []

    def slots(self) -> int:
        return self._slots

    def run_trials(self, cell: BenchmarkCell, trials: Sequence[int]) -> Iterator[TrialResult]:
        """A worker's death fails the trial that it was running, and no other."""
        done = 0
        while done < len(trials):
            try:
                with self._lease(_Purpose(_TRIALS, cell.codes)) as (worker, _):
                    worker.send(messages.RunTrials(cell, trials[done:]))
                    while done < len(trials):
                        result = self._answer(worker).result
                        done += 1
                        yield result
            except (WorkerDied, BrokenCode) as error:
                done += 1
                yield failed_trial(trials[done - 1], *_fault_of(error))

    def evaluate(self, spec: CallSpec, given: CallInput, work: Path | None) -> Call:
        call = self._call(spec, given, work)
        if call.status == KILLED:
            time.sleep(_SIGNAL_SECONDS)
        return call

    def _call(self, spec: CallSpec, given: CallInput, work: Path | None) -> Call:
        started = None
        try:
            with self._lease(_Purpose(_CALLS, spec)) as (worker, is_new):
                if is_new:
                    worker.send(messages.Load(spec))
                    self._answer(worker)  # loading does not count against the time-out
                started = time.perf_counter()
                return call_in(worker, spec, given, work, partial(self._answer, worker))
        except TimeoutError as error:
            return Call(TIMED_OUT, reason=str(error), seconds=time.perf_counter() - (started or 0.0))
        except BrokenCode as error:
            raise BrokenObjective(error.fault) from None
        except WorkerDied as death:
            if started is None:
                raise BrokenObjective(Fault(f"{death} while it loaded the function")) from None
            status = status_after_death(death.exit_code)
            return Call(status, reason=str(death), seconds=time.perf_counter() - started)

    def searcher(self, code: UserCode, spec: SearchSpec, start: Values | None) -> Searcher:
        lease = ExitStack()
        worker, _ = lease.enter_context(self._lease(_Purpose(_SEARCHES, code)))

        def exchange(message: object) -> Any:
            try:
                with lease.pop_all() as held:  # gives the worker up if anything goes wrong
                    worker.send(message)
                    answer = self._answer(worker)
                    lease.push(held.pop_all())
                    return answer
            except WorkerDied as death:
                raise BrokenCode(_fault_of(death)) from None

        exchange(messages.BeginSearch(code, spec, start))
        return _SearcherInWorker(exchange, lease.close)

    def _answer(self, worker: WorkerProcess, timeout: float | None = None) -> Any:
        while True:
            match worker.receive(timeout):
                case messages.Compiling():
                    self._on_compile()
                case messages.CodeFailed(fault):
                    raise BrokenCode(fault)
                case messages.MachineFailed(error):
                    raise error
                case answer:
                    return answer

    @contextmanager
    def _lease(self, purpose: _Purpose) -> Iterator[tuple[WorkerProcess, bool]]:
        """Lends a worker, and says whether it is new. After an error it is ended, with all its children."""
        worker = self._idle_worker(purpose)
        is_new = worker is None
        worker = worker or self._new_worker(purpose)
        try:
            yield worker, is_new
        except BaseException:
            self._dismiss(worker)
            if self._stopped:
                raise Stopped from None
            raise
        with self._guard:
            self._idle.append((purpose, worker))

    def _idle_worker(self, purpose: _Purpose) -> WorkerProcess | None:
        """Returns an idle worker for this purpose. If none fits, one that served other code is dismissed."""
        with self._guard:
            same_role = [entry for entry in self._idle if entry[0].role == purpose.role]
            if not same_role:
                return None
            fitting = (entry for entry in reversed(same_role) if entry[0] == purpose)
            served, worker = next(fitting, same_role[0])
            self._idle = [entry for entry in self._idle if entry[1] is not worker]
        if served == purpose and worker.alive:
            return worker
        self._dismiss(worker, _GRACE_SECONDS)
        return None

    def _new_worker(self, purpose: _Purpose) -> WorkerProcess:
        with self._guard:
            if self._stopped:
                raise Stopped
            worker = WorkerProcess(self._relay, single_threaded=purpose.role != _CALLS)
            self._workers.add(worker)
        return worker

    def _dismiss(self, worker: WorkerProcess, grace: float = 0.0) -> None:
        with self._guard:
            if worker not in self._workers:
                return
            self._workers.remove(worker)
        worker.close(grace)

    def dismiss_idle(self) -> None:
        with self._guard:
            idle, self._idle = self._idle, []
        for _, worker in idle:
            worker.hang_up()
        for purpose, worker in idle:
            self._dismiss(worker, _GRACE_SECONDS if purpose.code else 0.0)

    def close(self) -> None:
        with self._guard:
            if self._stopped:
                return
            self._stopped = True
            idle, self._idle, workers = self._idle, [], list(self._workers)
        for worker in workers:
            worker.kill()
        for _, worker in idle:
            self._dismiss(worker)
        self._relay.close()


def inspect_in_worker(code: UserCode) -> Inspection:
    """Loads a user's `solve` in a process of its own, and drops what it prints. Raises BrokenCode."""
    with closing(Relay(is_silent=True)) as relay, closing(WorkerProcess(relay, True)) as worker:
        try:
            worker.send(messages.Inspect(code))
            answer = worker.receive()
        except WorkerDied as death:
            raise BrokenCode(_fault_of(death)) from None
    if isinstance(answer, messages.CodeFailed):
        raise BrokenCode(answer.fault)
    return answer


def _fault_of(error: WorkerDied | BrokenCode) -> Fault:
    return error.fault if isinstance(error, BrokenCode) else Fault(str(error))


class _SearcherInWorker(Searcher):
    """Runs a user's `solve` in a worker, since it may crash, print or change the working folder."""

    def __init__(self, exchange: Callable[[object], Any], release: Callable[[], None]) -> None:
        self._exchange, self._release = exchange, release
        self._told: list[tuple[Ticket, Score]] = []

    def ask(self) -> Ticket | None:
        told, self._told = self._told, []
        ticket, self.ended = self._exchange(messages.TellAndAsk(told))
        return ticket

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._told.append((ticket, score))

    def close(self) -> None:
        with suppress(BrokenCode, Stopped):
            self._exchange(messages.EndSearch())
        self._release()
