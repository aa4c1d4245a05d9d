"""The detached calls of one trial. Its loop begins new ones, and joins the ones of earlier runs."""

import json
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path

from nrsa_cli.common.code_loading import Fault
from nrsa_cli.common.plain_data import as_plain
from nrsa_cli.errors import Stopped, StorageError
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.values import KILLED
from nrsa_cli.problems.variables import as_json_tree
from nrsa_cli.simulator.batch_queue import cancel_job
from nrsa_cli.simulator.call_folder import DEAD, ENDED, UNWATCHED, CallFolder, CannotBeCalled
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.connection import storage_errors
from nrsa_cli.study.detached.keepers import kept_elsewhere, start_keeper, state_of
from nrsa_cli.study.log.descriptions import portable
from nrsa_cli.study.log.detached_calls import (
    DIED,
    LOGGED,
    RETRIED,
    DetachedCall,
    end_detached,
    ended_detached,
    insert_detached,
    open_detached,
    untold_detached,
)
from nrsa_cli.study.log.searches import family_key
from nrsa_cli.study.log.trial_log import TrialLog
from nrsa_cli.study.search.driver import Job
from nrsa_cli.study.search.in_flight import Evaluate
from nrsa_cli.workers.backend import BrokenObjective

_POLL_SECONDS = 0.1
_MOST_KEEPERS = 3  # for one job in one run; a keeper that keeps dying has a fault of its own


class DetachedCalls:
    """Begins and awaits detached calls. `new_folder` makes a work folder.

    Without `detach`, `new_folder` is None, but the calls of earlier runs are still joined.
    """

    def __init__(
        self,
        log: TrialLog,
        experiment: str,
        stop: threading.Event,
        warn: Callable[[str], None],
        new_folder: Callable[[], Path] | None,
    ) -> None:
        self._log, self._store, self._function = log, log.store, log.cell.function
        self._experiment, self._stop, self._new_folder = experiment, stop, new_folder
        self._joinable = [one for one in open_detached(log.store) if one.row.revision == log.cell.revision]
        self._warn = cache(warn)  # each warning is given once
        self._of_job: dict[object, DetachedCall] = {}
        self.untold = untold_detached(log.store, log.search.id, family_key(log.cell), log.trial)

    @property
    def of_other_searches(self) -> int:
        """How many calls of this trial still run, but were begun under another goal or other variables."""
        log, untold = self._log, {detached.id for detached in self.untold}
        others = (one.row for one in self._joinable if one.id not in untold)
        return sum((row.stream, row.trial) == (log.cell.stream, log.trial) for row in others)

    def retries(self) -> dict[object, int]:
        """Returns the retries that earlier runs have used up, by the job's name."""
        places = ((one, self._log.filter.place_of(one.row)) for one in self.untold)
        return {
            (one.request, place.case.name): 0 if one.ended == LOGGED else one.attempt + (one.ended == RETRIED)
            for one, place in places
            if not isinstance(place, str)
        }

    def waiter(self, job: Job, attempt: int) -> Evaluate | None:
        """Returns a function that waits for the job's detached call.

        The call is begun unless it is running, or its result has turned up in the folder of an earlier
        attempt.
        """
        detached = next((one for one in self._joinable if self._log.answers(one.row, job)), None)
        if detached is not None:
            self._joinable.remove(detached)
        elif late := self._late_result(job):
            return lambda _given: late
        elif self._new_folder is not None:
            detached = self._begin(job, attempt, self._new_folder())
        else:
            return None
        self._of_job[job.name] = detached
        return partial(self._wait_for, detached)

    def _late_result(self, job: Job) -> Call | None:
        for earlier in ended_detached(self._store, self._experiment) if self._function.code.wait_for else ():
            place = earlier.place(self._store)
            may_be_it = place.work.is_dir() and self._log.answers(earlier.row, job)
            if may_be_it and (call := place.late_result(self._function.call_spec)):
                return call._replace(folder=earlier.folder)
        return None

    @cached_property
    def _spec(self) -> str:
        """The function as JSON. It includes the config's folder, in which a queue's commands are run."""
        spec = portable(self._function)
        spec = replace(spec, code=replace(spec.code, folder=self._function.code.folder))
        return json.dumps(as_plain(spec, Function, as_json_tree))

    def _begin(self, job: Job, attempt: int, work: Path) -> DetachedCall:
        log, request = self._log, job.request
        detached = DetachedCall(
            id=0,
            ended=None,
            experiment=self._experiment,
            search=log.search.id,
            request=request.number,
            note=request.note,
            attempt=attempt,
            folder=work.relative_to(self._store.out.absolute()).as_posix(),
            started=time.time(),
            call=json.dumps(log.blank_row(job)._asdict()),
            spec=self._spec,
        )
        with self._store.transaction() as database:
            log.write_steps(database)
            detached = insert_detached(database, detached)
        with storage_errors(work):
            start_keeper(detached, self._function, job.given, self._store)
        return detached

    def _wait_for(self, detached: DetachedCall, _given: CallInput) -> Call:
        keepers = 1
        while (state := state_of(detached, self._store)) != ENDED:
            place = self._checked_place(detached)
            if state == DEAD and place.is_told_to_stop():
                self._stop.set()
            elif state == UNWATCHED and keepers < _MOST_KEEPERS:
                start_keeper(detached, detached.function(), None, self._store)
                keepers += 1
            elif state in (DEAD, UNWATCHED):
                launch, folder = place.launch(), place.config_folder(self._function.code.folder)
                cancel_job(detached.function().queue, launch and launch.job, folder)
                return Call(KILLED, reason="the process that kept the call died", folder=detached.folder)
            if self._stop.wait(_POLL_SECONDS):
                raise Stopped
        try:
            return (
                detached.place(self._store)
                .result(self._function.reader.files)
                ._replace(folder=detached.folder)
            )
        except CannotBeCalled as fault:
            with self._store.transaction() as database:
                end_detached(database, detached.id, DIED)
            if fault.is_storage:
                raise StorageError(fault.reason) from None
            raise BrokenObjective(Fault(fault.reason, fault.detail)) from None

    def _checked_place(self, detached: DetachedCall) -> CallFolder:
        """Returns the folder of a call that has not ended, and warns of all that may hold it up."""
        place = detached.place(self._store)
        if not place.work.parent.is_dir():
            raise StorageError(
                f"{place.work.parent} is gone. If you have renamed a folder, run the same command from its "
                "new place: the detached calls go on, and are not made again."
            )
        if doubt := place.doubt():
            self._warn(f"{self._function.name}: {doubt}")
        if elsewhere := kept_elsewhere(place):
            self._warn(f"{self._function.name}: waiting for a detached call. {elsewhere}")
        if not shutil.disk_usage(place.work.parent).free:
            self._warn(
                f"{place.work.parent}: the disk is full. A call that ends keeps its result until there is "
                "room."
            )
        return place

    def collected(self, job: Job) -> DetachedCall | None:
        """Removes and returns the job's detached call, whose call is about to be logged."""
        return self._of_job.pop(job.name, None)

    def retried(self, job: Job) -> None:
        if (detached := self.collected(job)) is not None:
            with self._store.transaction() as database:
                end_detached(database, detached.id, RETRIED)
