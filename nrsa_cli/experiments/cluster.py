"""Runs the same work on a Dask cluster. The store, and the searches over users' objectives, stay here."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from nrsa_cli.digests import build_id
from nrsa_cli.errors import InputError, NrsaError
from nrsa_cli.experiments.cells import Cell, TrialResult, failed_trial
from nrsa_cli.experiments.local import LocalBackend, Stopped
from nrsa_cli.experiments.processes import WorkerDied
from nrsa_cli.experiments.remote import NEEDS_FILES, Job, pack_files
from nrsa_cli.optimizers.registry import require
from nrsa_cli.problems.objective import Evaluation, Objective
from nrsa_cli.problems.user_code import UserCode

_MOST_SLOTS = 512
_PATIENCE = 10  # seconds to wait for the scheduler


def _task() -> Callable[..., tuple[str, bytes | None]]:
    # Nested, so that it travels by value: the scheduler needs no nrsa, and any worker can say what it has.
    def nrsa(expected: str, job: bytes | None) -> tuple[str, bytes | None]:
        try:
            from nrsa_cli.digests import build_id
        except ImportError:
            return "none", None
        if build_id() != expected or job is None:
            return build_id(), None
        from nrsa_cli.experiments.remote import perform

        return expected, perform(job)

    return nrsa


class ClusterBackend:
    def __init__(self, address: str, local: LocalBackend, notify: Callable[[str], None]) -> None:
        require("distributed", "cluster", "--scheduler")
        from distributed import Client

        for name in ("distributed", "distributed.client"):  # Dask gives the second a level of its own
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address, self._local, self._notify, self._task = address, local, notify, _task()
        self._threads, self._counted_at, self._stopped = -1, -float("inf"), False
        try:
            self._client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: no Dask scheduler answers at '{address}' ({error}). Start one with "
                "'dask scheduler', and give the address that it prints."
            ) from None
        try:
            for worker, answer in self._client.run(self._task, build_id(), None, on_error="ignore").items():
                _refuse_other_build(f"the worker {worker}", answer[0])
        except NrsaError:
            self._client.close()
            raise

    def slots(self) -> int:
        """Two for each of the cluster's threads, so that none waits for the network."""
        if time.monotonic() > self._counted_at + 2:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise self._lost(error) from None
            if threads == 0 and self._threads != 0:
                self._notify(f"Waiting for workers to join {self._address}.")
            self._threads, self._counted_at = threads, time.monotonic()
        return min(max(2 * self._threads, 1), _MOST_SLOTS)

    def run_trials(
        self, cell: Cell, trials: Sequence[int], evaluate: Callable[[Any], Evaluation | None] | None = None
    ) -> Iterator[TrialResult]:
        if evaluate is not None:
            yield from self._local.run_trials(cell, trials, evaluate)
            return
        try:
            yield from self._submit(Job(cell, list(trials), cell.libraries), cell.code)
        except WorkerDied as death:
            yield from (failed_trial(trial, str(death)) for trial in trials)

    def evaluate(self, objective: Objective, point: Any) -> Evaluation:
        return self._submit(Job(objective, point, {}), objective.code)

    def _submit(self, job: Job, code: UserCode | None) -> Any:
        from distributed import KilledWorker

        try:
            build, payload = self._client.submit(
                self._task, build_id(), pickle.dumps(job), pure=False
            ).result()
        except KilledWorker:
            raise WorkerDied("several Dask workers died on this task") from None
        except BaseException as error:
            raise self._lost(error) from None
        _refuse_other_build("a worker", build)
        answer = pickle.loads(payload)
        if isinstance(answer, Exception):
            raise answer
        if answer == NEEDS_FILES and code is not None:
            return self._submit(replace(job, files=pack_files(code)), code)
        return answer

    def _lost(self, error: BaseException) -> NrsaError:
        if self._stopped:
            return Stopped()
        return NrsaError(
            f"the cluster at {self._address} failed ({error!r:.200}). Finished work is kept: restart the "
            "cluster and run the command again."
        )

    def release(self) -> None:
        self._local.release()

    def close(self) -> None:
        self._stopped = True
        self._local.close()
        try:
            self._client.close(timeout=0.5)
        except TimeoutError:
            self._notify("The scheduler does not answer.")


def _refuse_other_build(worker: str, build: str) -> None:
    if build != build_id():
        raise InputError(
            f"--scheduler: {worker} is refused: its version of nrsa is {build}, and this one is "
            f"{build_id()}. Install the same version on every worker."
        )
