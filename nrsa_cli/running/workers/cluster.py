"""Runs the same work on a Dask cluster. The store, and the searches over users' objectives, stay here."""

import io
import logging
import pickle
import sys
import threading
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrsa_cli.common.digests import build_id
from nrsa_cli.errors import InputError, NrsaError
from nrsa_cli.functions.calling import Callee
from nrsa_cli.functions.code import UserCode
from nrsa_cli.optimizers.driving.searcher import Recipe, Searcher, Values
from nrsa_cli.optimizers.registry import require
from nrsa_cli.plan import Cell, TrialResult, failed_trial
from nrsa_cli.problems.values import KILLED, Evaluation
from nrsa_cli.running.calls import Stopped
from nrsa_cli.running.workers.local import LocalBackend
from nrsa_cli.running.workers.remote import Job, NeedsFiles, OneCall, Trials, pack_files
from nrsa_cli.storage.opening import storage_errors

_MOST_SLOTS = 512
_PATIENCE = 10  # seconds to wait for the scheduler
_DIED = "several Dask workers died on this task"


class _KilledTask(Exception):
    """Dask has given up on a task that had begun."""


def _functions() -> tuple[Callable[..., tuple[str, bytes | None]], Callable[[str], None]]:
    # Nested, so that they travel by value: the scheduler needs no nrsa, and any worker can say what it has.
    def nrsa(expected: str, job: bytes | None, key: str) -> tuple[str, bytes | None]:
        try:
            from nrsa_cli.common.digests import build_id
        except ImportError:
            import importlib.util

            return "an older one" if importlib.util.find_spec("nrsa_cli") else "none", None
        if build_id() != expected or job is None:
            return build_id(), None
        from distributed import Event, get_worker

        from nrsa_cli.running.workers.remote import perform

        tasks = get_worker().state.tasks

        def is_cancelled() -> bool:
            return getattr(tasks.get(key), "state", "cancelled") == "cancelled"

        return expected, perform(job, is_cancelled, lambda: Event(key).set())

    def end_run(name: str) -> None:
        from nrsa_cli.running.workers import remote

        remote.end_run(name)

    return nrsa, end_run


class ClusterBackend:
    def __init__(self, address: str, local: LocalBackend, notify: Callable[[str], None]) -> None:
        require("distributed", "cluster", "--scheduler")
        from distributed import Client

        for name in ("distributed", "distributed.client"):  # Dask gives the second a level of its own
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address, self._local, self._notify = address, local, notify
        self._task, self._end_run = _functions()
        self._name = uuid.uuid4().hex
        self._threads, self._counted_at, self._stopped = -1, -float("inf"), False
        try:
            self._client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: no Dask scheduler answers at '{address}' ({error}). Start one with "
                "'dask scheduler', and give the address that it prints."
            ) from None
        try:
            self._refuse_other_pythons()
            for worker, answer in self._client.run(
                self._task, build_id(), None, "", on_error="ignore"
            ).items():
                _refuse_other_build(f"the worker {worker}", answer[0])
        except NrsaError:
            self._client.close()
            raise

    def _refuse_other_pythons(self) -> None:
        """Functions travel as byte code, which differs between minor versions."""
        versions = self._client.get_versions()
        ours = "{}.{}".format(*sys.version_info)
        for worker, found in versions["workers"].items():
            theirs = ".".join(found["host"]["python"].split(".")[:2])
            if theirs != ours:
                raise InputError(
                    f"--scheduler: the worker {worker} is refused: its Python is {theirs}, and this one is "
                    f"{ours}. Use the same version of Python on every worker."
                )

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

    def run_trials(self, cell: Cell, trials: Sequence[int]) -> Iterator[TrialResult]:
        try:
            yield from self._perform(Job(self._name, Trials(cell, list(trials), cell.libraries)))
        except _KilledTask:
            yield from (failed_trial(trial, _DIED) for trial in trials)

    def evaluate(self, callee: Callee, point: Any, work: Path | None) -> Evaluation:
        try:
            result = self._perform(Job(self._name, OneCall(callee, point, work is not None)))
        except _KilledTask:
            return Evaluation(KILLED, reason=_DIED)
        if work is not None:
            with storage_errors(work), zipfile.ZipFile(io.BytesIO(result.folder)) as archive:
                archive.extractall(work)
        return result.evaluation

    def searcher(self, code: UserCode, recipe: Recipe, start: Values | None) -> Searcher:
        return self._local.searcher(code, recipe, start)

    def _perform(self, job: Job) -> Any:
        while True:
            answer = self._submit(job)
            if isinstance(answer, NeedsFiles) and job.code is not None:
                job = replace(job, files=pack_files(job.code))
            elif isinstance(answer, Stopped) and not self._stopped:
                continue  # that worker took the run for abandoned
            elif isinstance(answer, Exception):
                raise answer
            elif answer is not None:
                return answer

    def _submit(self, job: Job) -> Any:
        """None if Dask gave up on the task before it began: it blames all that a dying worker has queued."""
        from distributed import Event, KilledWorker

        key = f"nrsa-{uuid.uuid4().hex}"
        begun = Event(key, client=self._client)
        try:
            try:
                build, payload = self._client.submit(
                    self._task, build_id(), pickle.dumps(job), key, key=key
                ).result()
            except KilledWorker:
                if begun.is_set():
                    raise _KilledTask from None
                return None
            begun.clear()
        except _KilledTask:
            raise
        except BaseException as error:
            raise self._lost(error) from None
        _refuse_other_build("a worker", build)
        return pickle.loads(payload)

    def _lost(self, error: BaseException) -> NrsaError:
        if self._stopped:
            return Stopped()
        try:
            self._refuse_other_pythons()  # one may have joined since the start
        except InputError as refusal:
            return refusal
        except Exception:
            pass
        return NrsaError(
            f"the cluster at {self._address} failed ({error!r:.200}). Finished work is kept: restart the "
            "cluster and run the command again."
        )

    def dismiss_idle(self) -> None:
        self._local.dismiss_idle()

    def close(self) -> None:
        if self._stopped:
            return
        self._stopped = True
        self._local.close()
        farewell = threading.Thread(target=self._end_on_workers, daemon=True)
        farewell.start()
        farewell.join(5)
        try:
            self._client.close(timeout=0.5)
        except TimeoutError:
            self._notify("The scheduler does not answer.")

    def _end_on_workers(self) -> None:
        with suppress(
            Exception
        ):  # a worker that is out of reach notices by itself that its tasks are cancelled
            self._client.run(self._end_run, self._name, on_error="ignore")


def _refuse_other_build(worker: str, build: str) -> None:
    if build != build_id():
        raise InputError(
            f"--scheduler: {worker} is refused: its version of nrsa is {build}, and this one is "
            f"{build_id()}. Install the same version on every worker."
        )
