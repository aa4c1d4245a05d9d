"""Looks after detached calls on behalf of the whole run, or of `nrsa stop`.

It starts their keepers (simulator/keeper.py), logs the calls that have ended while nrsa was away, and ends
those that the user wants stopped.
"""

import json
import os
import pickle
import sys
import time
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from nrsa_cli.common.digests import digest
from nrsa_cli.common.machine import other_host
from nrsa_cli.common.system import host
from nrsa_cli.common.text import counted
from nrsa_cli.common.vocabulary import WORK
from nrsa_cli.errors import InputError, NrsaError, StorageError
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.run_status import (
    STOP_FILE,
    RunningCall,
    RunStatus,
    is_running,
    published_status,
    run_elsewhere,
)
from nrsa_cli.problems.call import CallInput
from nrsa_cli.problems.values import KILLED, LAST_LEVEL, REFUSED
from nrsa_cli.simulator.batch_queue import cancel_job
from nrsa_cli.simulator.call_folder import DEAD, ENDED, RUNNING, UNWATCHED, CallFolder, CannotBeCalled, Launch
from nrsa_cli.simulator.function import Function
from nrsa_cli.simulator.keeper import KeeperTask
from nrsa_cli.store.connection import advice_on_host
from nrsa_cli.store.store import Store, has_store, out_of
from nrsa_cli.study.cells import StudyCell, study_cells
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_rows import ended_row, insert_row
from nrsa_cli.study.log.detached_calls import DIED, LOGGED, RETRIED, DetachedCall, end_detached, open_detached
from nrsa_cli.study.search.work_folders import sweep_abandoned, unmark

# The task comes on standard input, so that a `pkill -f nrsa` does not find the keeper by its command line.
_BOOT = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); pickle.load(sys.stdin.buffer)()"


def start_keeper(detached: DetachedCall, function: Function, given: CallInput | None, store: Store) -> None:
    """Starts a keeper. It inherits the lock, so the call counts as running from the first instant."""
    place, row = detached.place(store), detached.row
    proof = f".listed-{digest([row.revision, row.case_values, row.level_values, function.queue])[:12]}"
    runs_in_work, folder = function.keep is not None, place.config_folder(function.code.folder)
    task = KeeperTask(
        function.call_spec, given, place.work, runs_in_work, function.queue, detached.started, proof
    )
    paths = [os.path.abspath(path) for path in sys.path]  # noqa: PTH100
    arguments = [*(["-X", "utf8"] if sys.flags.utf8_mode else []), "-c", _BOOT]
    given_task = pickle.dumps(paths) + pickle.dumps(task)
    lock = place.lock(folder)
    try:
        with place.printed_file().open("ab") as printed:
            host.start_detached(arguments, given_task, printed, folder, lock)
    finally:
        os.close(lock)


def state_of(detached: DetachedCall, store: Store) -> str:
    """Returns a detached call's state.

    A launcher's local work is dead once none of its processes is left. Its file may then be half-written.
    """
    place = detached.place(store)
    if (state := place.state()) != UNWATCHED:
        return state
    launch = place.launch()
    return DEAD if launch is None or launch.is_over(place.work) else UNWATCHED


def collect_ended(store: Store, experiments: Container[str], files: Collection[str] = ()) -> Counter[str]:
    """Logs the calls that have ended, and gives up the ones that have died.

    `files` are those that outputs are now read from. Returns the number of these experiments' calls in each
    state.
    """
    counts: Counter[str] = Counter()
    for detached in open_detached(store):
        state = state_of(detached, store)
        if state == UNWATCHED:
            start_keeper(detached, detached.function(), None, store)
            state = RUNNING
        elif state != RUNNING:
            state = _logged(detached, store, files) if state == ENDED else give_up(detached, store, DIED)
        counts[state] += detached.experiment in experiments
    return counts


def give_up(detached: DetachedCall, store: Store, how: str) -> str:
    with store.transaction() as database:
        end_detached(database, detached.id, how)
    place = detached.place(store)
    if not (
        other_host(place.host_file) or place.has_missed_files(detached.function().call_spec.output_files)
    ):
        host.remove_tree(place.work)
    unmark(place.work)
    return how


def _logged(detached: DetachedCall, store: Store, files: Collection[str]) -> str:
    """Logs an ended call, read and judged by the config that began it. Returns how it ended."""
    function, blank, place = detached.function(), detached.row, detached.place(store)
    try:
        call = place.result(files)._replace(folder=detached.folder)
    except CannotBeCalled:
        return give_up(detached, store, DIED)
    call = function.with_final_status(call, call_rows.was_killed(store, blank))
    values = call_rows.point_values(function.space, json.loads(blank.given or blank.point)) or ()
    level = function.level_named(blank.level)
    case = function.case_at(blank.case_name, LAST_LEVEL if level is None else level)
    assert case is not None  # the function is the one that began the call
    read, evaluation = function.read_and_judge(call, values, case)
    if function.deserves_retry(detached.attempt, call, evaluation):
        return give_up(detached, store, RETRIED)
    finished = datetime.fromtimestamp(place.ended_at(), UTC).isoformat(timespec="seconds")
    with store.transaction() as database:
        insert_row(database, ended_row(blank._replace(finished=finished), function, call, read, evaluation))
        end_detached(database, detached.id, LOGGED)
    unmark(place.work)
    return {KILLED: DIED, REFUSED: REFUSED}.get(call.status, LOGGED)


def collected_in_words(counts: Counter[str]) -> Iterator[str]:
    meanings = {
        LOGGED: "ended and now logged",
        RUNNING: "still running",
        RETRIED: "failed and due to be tried again",
        REFUSED: "refused by the queue",
        DIED: "stopped or dead",
    }
    if parts := [f"{counts[state]:,} {meaning}" for state, meaning in meanings.items() if counts[state]]:
        yield f"{counted(counts.total(), 'detached call')} from an earlier run: {', '.join(parts)}."


# `nrsa stop`: ends an experiment's run and its detached calls.

_PATIENCE_SECONDS = 30


def _comes_true(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def stop_run(folder: Path) -> bool:
    """Ends the run, and returns whether there was one. It must end first, or it would begin new calls."""
    if not is_running(folder):
        return False
    (folder / STOP_FILE).touch()
    if not _comes_true(lambda: not is_running(folder)):
        advice = run_elsewhere(folder) or "If minimize() started it, interrupt that program."
        raise NrsaError(f"{folder}: the run does not end. {advice}")
    return True


def stop_calls(folder: Path, experiment: str) -> tuple[int, list[str]]:
    """Stops the detached calls. Returns their number, and warnings of work that may still go on.

    Calls that have ended by themselves are kept.
    """
    if not has_store(out_of(folder)):
        return 0, []
    with Store(out_of(folder), writable=False) as store:
        places = {detached: detached.place(store) for detached in open_detached(store, experiment)}
    going = {detached: place for detached, place in places.items() if place.state() not in (ENDED, DEAD)}
    for place in going.values():
        place.tell_to_stop()
    _comes_true(lambda: all(place.state() != RUNNING for place in going.values()))
    stopped = {detached: place.launch() for detached, place in going.items() if place.state() != ENDED}
    troubles = Counter(
        trouble
        for detached, launch in stopped.items()
        if (trouble := _cancelled(detached, launch, going[detached]))
    )
    return len(stopped), [
        f"The work of {counted(count, 'call')} may go on: {why}." for why, count in troubles.items()
    ]


def _cancelled(detached: DetachedCall, launch: Launch | None, place: CallFolder) -> str | None:
    """Cancels a job, and returns why it may go on. The keeper's own session has ended with the keeper."""
    function, trouble = detached.function(), None
    if launch and not launch.is_over(place.work):
        trouble = cancel_job(function.queue, launch.job, place.config_folder(function.code.folder))
    if place.state() == RUNNING:
        return f"its keeper does not answer. {kept_elsewhere(place) or 'Try again.'}".removesuffix(".")
    return trouble


def kept_elsewhere(place: CallFolder) -> str | None:
    """Says which other host has a call's keeper, and what to do about it."""
    if (other := other_host(place.host_file)) is None:
        return None
    every_file = place.work.parent / "*" / place.host_file.relative_to(place.work)
    return f"It is watched by a process on {other}. {advice_on_host(other, every_file)}"


def status_in(folder: Path, experiment: str) -> RunStatus:
    """Returns the status of a folder's run, with its detached calls, which may have outlived it."""
    status = published_status(folder, experiment)
    detached, uncollected = _detached(out_of(folder), experiment) if (folder / WORK).is_dir() else ([], 0)
    known = {(one.function, one.point, one.case, one.level) for one in detached}
    own = [call for call in status.in_flight if call[:4] not in known]
    in_flight = sorted(detached + own, key=lambda call: call.started)
    return status._replace(in_flight=in_flight, uncollected=uncollected)


def _detached(out: Path, experiment: str) -> tuple[list[RunningCall], int]:
    """Returns the detached calls that are running, and the number that have ended."""
    running, ended = list[RunningCall](), 0
    if not has_store(out):
        return running, ended
    with suppress(StorageError), Store(out, writable=False) as store:
        for detached in open_detached(store, experiment):
            place, row = detached.place(store), detached.row
            state, launch = state_of(detached, store), place.launch()
            ended += state == ENDED
            if state in (RUNNING, UNWATCHED):
                job = launch.job if launch else None
                running.append(
                    RunningCall(
                        row.function,
                        row.point,
                        row.case_name,
                        row.level,
                        detached.started,
                        detached.folder,
                        job,
                        other_host(place.host_file),
                    )
                )
    return running, ended


def collect_detached(store: Store, experiments: list[Experiment], inform: Callable[[str], None]) -> None:
    cells = study_cells(cell for experiment in experiments for cell in experiment.cells)
    files = {name for cell in cells for name in cell.function.reader.files}
    for words in collected_in_words(collect_ended(store, {one.name for one in experiments}, files)):
        inform(words)


def _stop_command(folder: Path) -> str:
    return host.join_command(["nrsa", "stop", str(folder)])


def refuse_while_detached(store: Store, cells: list[StudyCell]) -> None:
    revisions = {cell.revision for cell in cells}
    for detached in (one for one in open_detached(store) if one.row.revision in revisions):
        command = _stop_command(store.out / detached.experiment)
        raise InputError(
            f"--fresh: detached calls of this function still run. First end them, with: {command}"
        )


def sweep_work_folders(store: Store, folder: Path, is_interrupted: bool) -> list[str]:
    """Sweeps the work folders, and says which calls go on without this run."""
    calls, words = open_detached(store, folder.name), []
    awaited = sweep_abandoned(folder, {Path(call.folder).name for call in calls})
    going = sum(not call.place(store).is_told_to_stop() for call in calls)
    if going and not (folder / STOP_FILE).exists():  # `nrsa stop` ends them next
        whose = "" if is_interrupted else " that this config does not need"
        them = "it" if going == 1 else "them"
        words.append(
            f"{counted(going, 'detached call')}{whose} will go on, and the next run collects {them}. "
            f"To end {them}: {_stop_command(folder)}"
        )
    if awaited:
        words.append(
            f"A run ended while 'wait_for' was waiting in {counted(len(awaited), 'work folder')}, such as "
            f"{awaited[0]}. Such a folder is kept, since a job may still write there, but its result is not "
            "collected. With 'detach: true', a call outlives nrsa and is not made again."
        )
    if not is_interrupted:  # after an interrupt the terminal may be gone, so the next run says it again
        for work in awaited:
            unmark(work)
    return words
