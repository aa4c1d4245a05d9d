"""Runs the same work on a Dask cluster. The store, and the searches over users' functions, stay here."""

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
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec
from nrsa_cli.algorithms.registry import require
from nrsa_cli.common.digests import build_id
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import InputError, NrsaError, Stopped
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.values import KILLED, Values
from nrsa_cli.store.connection import storage_errors
from nrsa_cli.store.store import TrialResult, failed_trial
from nrsa_cli.workers.dask_worker import KEY_PREFIX, NeedsFiles, OneCall, RemoteTask, Trials, pack_files
from nrsa_cli.workers.local import LocalBackend

if TYPE_CHECKING:
    from nrsa_cli.experiment.plan import BenchmarkCell
    from nrsa_cli.simulator.evaluator import CallSpec

_MOST_SLOTS = 512
_PATIENCE = 10  # seconds to wait for the scheduler
_DIED = "several Dask workers died on this task"


class _KilledTask(Exception):
    """Dask has given up on a task that had begun."""


def _functions() -> tuple[Callable[..., tuple[str, bytes | None]], Callable[..., Any]]:
    # These are nested so that they are pickled by value. The scheduler then needs no nrsa, and any worker can
    # report its version.
    def nrsa(expected: str, job: bytes | None, key: str) -> tuple[str, bytes | None]:
        try:
            from nrsa_cli.common.digests import build_id
        except ImportError:
            import importlib.util

            return "an older one" if importlib.util.find_spec("nrsa_cli") else "none", None
        if build_id() != expected or job is None:
            return build_id(), None
        from distributed import Event, Reschedule, get_worker

        from nrsa_cli.workers.dask_worker import deliver_before_retiring, perform

        worker = get_worker()
        deliver_before_retiring(worker)
        if worker.status.name.startswith("clos"):
            raise Reschedule

        def is_cancelled() -> bool:
            return getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"

        def count_this_run() -> None:
            marks = (Event(f"{key}-{run}") for run in range(1000))
            next(mark for mark in marks if not mark.is_set()).set()

        return expected, perform(job, worker.address, is_cancelled, count_this_run)

    def remote(function: str, *arguments: Any) -> Any:
        from nrsa_cli.workers import dask_worker

        return getattr(dask_worker, function)(*arguments)

    return nrsa, remote


class ClusterBackend:
    """Sends each batch of trials, or each call, to Dask as one task. Users' files follow on demand."""

    def __init__(self, address: str, local: LocalBackend, notify: Callable[[str], None]) -> None:
        require("distributed", "cluster", "--scheduler")
        from distributed import Client

        for name in ("distributed", "distributed.client"):  # Dask gives the second a level of its own
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address, self._local, self._notify = address, local, notify
        self._task, self._remote = _functions()
        self._sending = threading.Lock()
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
        """Refuses another minor version of Python, since functions are sent as byte code."""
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
        """Returns two slots for each of the cluster's threads, so that none waits for the network."""
        if time.monotonic() > self._counted_at + 2:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise self._lost(error) from None
            if threads == 0 and self._threads != 0:
                self._notify(f"Waiting for workers to join {self._address}.")
            self._threads, self._counted_at = threads, time.monotonic()
        return min(max(2 * self._threads, 1), _MOST_SLOTS)

    def run_trials(self, cell: BenchmarkCell, trials: Sequence[int]) -> Iterator[TrialResult]:
        try:
            yield from self._perform(RemoteTask(self._name, Trials(cell, list(trials), cell.libraries)))[0]
        except _KilledTask:
            yield from (failed_trial(trial, _DIED) for trial in trials)

    def evaluate(self, spec: CallSpec, given: CallInput, work: Path | None) -> Call:
        try:
            result, runs = self._perform(RemoteTask(self._name, OneCall(spec, given, work is not None)))
        except _KilledTask:
            return Call(KILLED, reason=_DIED)
        if work is not None:
            with storage_errors(work), zipfile.ZipFile(io.BytesIO(result.folder)) as archive:
                archive.extractall(work)
        return result.call._replace(runs=runs)

    def searcher(self, code: UserCode, spec: SearchSpec, start: Values | None) -> Searcher:
        return self._local.searcher(code, spec, start)

    def _perform(self, job: RemoteTask) -> tuple[Any, int]:
        """Returns the answer, and how often the work was begun."""
        runs = 0
        while True:
            answer, begun = self._submit(job)
            runs += begun
            if isinstance(answer, NeedsFiles):
                for code in job.codes:
                    self._send_files(code, answer.worker)
            elif isinstance(answer, Stopped) and not self._stopped:
                continue  # that worker took the run for abandoned
            elif isinstance(answer, Exception):
                raise answer
            elif answer is not None:
                return answer, runs

    def _send_files(self, code: UserCode, worker: str) -> None:
        """Sends the files to a worker once, though several tasks may have asked for them."""

        def has_them_after(files: Any) -> bool:
            payload = pickle.dumps((code, files))
            try:
                answers = self._client.run(self._remote, "receive", self._name, payload, workers=[worker])
            except OSError, KeyError:  # it has left
                return True
            return bool(answers.get(worker, True))

        with self._sending:
            if not has_them_after(None):
                has_them_after(pack_files(code))

    def _submit(self, job: RemoteTask) -> tuple[Any, int]:
        """Runs a task. The answer is None if Dask gave up before it began, as when its worker died."""
        from distributed import KilledWorker

        key = f"{KEY_PREFIX}{uuid.uuid4().hex}"
        try:
            try:
                build, payload = self._client.submit(
                    self._task, build_id(), pickle.dumps(job), key, key=key
                ).result()
            except KilledWorker:
                build, payload = build_id(), None
            runs = self._count_runs(key)
        except BaseException as error:
            raise self._lost(error) from None
        _refuse_other_build("a worker", build)
        if payload is None and runs:
            raise _KilledTask
        return payload and pickle.loads(payload), runs

    def _count_runs(self, key: str) -> int:
        from distributed import Event

        runs = 0
        while (mark := Event(f"{key}-{runs}", client=self._client)).is_set():
            mark.clear()
            runs += 1
        return runs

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
        closing = threading.Thread(target=self._end_on_workers, daemon=True)
        closing.start()
        closing.join(5)
        try:
            self._client.close(timeout=0.5)
        except TimeoutError:
            self._notify("The scheduler does not answer.")

    def _end_on_workers(self) -> None:
        # A worker that is out of reach notices by itself that its tasks are cancelled.
        with suppress(Exception):
            self._client.run(self._remote, "end_run", self._name, on_error="ignore")


def _refuse_other_build(worker: str, build: str) -> None:
    if build != build_id():
        raise InputError(
            f"--scheduler: {worker} is refused: its version of nrsa is {build}, and this one is "
            f"{build_id()}. Install the same version on every worker."
        )
