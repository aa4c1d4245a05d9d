"""Runs trials and users' objectives in worker processes on this machine."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from nrsa_cli.errors import NrsaError
from nrsa_cli.experiments.cells import Cell, TrialResult, failed_trial
from nrsa_cli.experiments.processes import Worker, WorkerDied
from nrsa_cli.problems.objective import TIMED_OUT, Evaluation, Objective


class BrokenObjective(NrsaError):
    """The objective cannot be called at all. The arguments are one line and the user's traceback."""


class Stopped(NrsaError):
    """The run is ending, so the work in hand has no result."""


class LocalBackend:
    """Each thread that calls it has one worker for trials, and one for the objective that it last called."""

    def __init__(self, slots: int, on_compile: Callable[[], None]) -> None:
        self._slots, self._on_compile = slots, on_compile
        self._workers: dict[tuple[int, str], tuple[Worker, object]] = {}
        self._guard = threading.Lock()
        self._stopped = False

    def slots(self) -> int:
        return self._slots

    def run_trials(
        self, cell: Cell, trials: Sequence[int], evaluate: Callable[[Any], Evaluation | None] | None = None
    ) -> Iterator[TrialResult]:
        """A worker's death fails the trial that it was running, and no other."""
        done = 0
        while done < len(trials):
            try:
                worker, is_new = self._worker("trials", cell.code)
                if is_new:
                    worker.send("trials")
                worker.send(cell, trials[done:])
                while done < len(trials):
                    kind, content = worker.receive()
                    if kind == "result":
                        done += 1
                        yield content
                    elif kind == "compiling":
                        self._on_compile()
                    elif evaluate is not None:
                        worker.send(evaluate(content))
            except WorkerDied as death:
                self._dismiss("trials")
                done += 1
                yield failed_trial(trials[done - 1], str(death))

    def evaluate(self, objective: Objective, point: Any) -> Evaluation:
        try:
            worker, is_new = self._worker("objective", objective)
            if is_new:
                worker.send("objective", objective)
                self._answer(worker, None)  # loading does not count against the time-out
            worker.send(point)
            return self._answer(worker, objective.timeout)
        except TimeoutError:
            self._dismiss("objective")
            seconds = objective.timeout or 0.0
            return Evaluation(TIMED_OUT, reason=f"timed out after {seconds:g} s", seconds=seconds)
        except (WorkerDied, BrokenObjective):
            self._dismiss("objective")
            raise

    def _answer(self, worker: Worker, timeout: float | None) -> Any:
        kind, content = worker.receive(timeout)
        if kind == "broken":
            raise BrokenObjective(*content)
        return content

    def _worker(self, role: str, code: object) -> tuple[Worker, bool]:
        """A process holds one user's code at most: two may import siblings of the same name."""
        key = threading.get_ident(), role
        if held := self._workers.get(key):
            worker, loaded = held
            if worker.alive and (code is None or loaded is None or code == loaded):
                self._workers[key] = worker, code or loaded
                return worker, False
            self._dismiss(role, grace=2)
        with self._guard:
            if self._stopped:
                raise Stopped
            worker = Worker(single_threaded=role == "trials")
            self._workers[key] = worker, code
        return worker, True

    def _dismiss(self, role: str, grace: float = 0.0) -> None:
        with self._guard:
            if self._stopped:
                raise Stopped
            held = self._workers.pop((threading.get_ident(), role), None)
        if held:
            held[0].close(grace)

    def release(self) -> None:
        """The calling thread has no more work."""
        for role in ("objective", "trials"):
            held = self._workers.get((threading.get_ident(), role))
            self._dismiss(role, grace=2 if held and held[1] else 0)

    def close(self) -> None:
        with self._guard:
            self._stopped = True
        for worker, _ in list(self._workers.values()):
            worker.kill()
