"""What happens on a Dask worker: users' files are unpacked, and the job goes to a local worker process."""

import asyncio
import io
import os
import pickle
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from nrsa_cli.algorithms.registry import library_version
from nrsa_cli.common import limits
from nrsa_cli.common.digests import content_digest
from nrsa_cli.common.system import host
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import InputError, NrsaError
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.store.connection import storage_errors
from nrsa_cli.workers.local import LocalBackend

if TYPE_CHECKING:
    from nrsa_cli.experiment.plan import BenchmarkCell
    from nrsa_cli.simulator.evaluator import CallSpec

Files = dict[str, tuple[bytes, int]]  # path: content and mode
_IDLE_SECONDS = 60  # after which a run's processes end, in case its client was killed
_WATCH_SECONDS = 0.5


class Trials(NamedTuple):
    cell: BenchmarkCell
    trials: list[int]
    libraries: dict[str, str]


class OneCall(NamedTuple):
    spec: CallSpec
    given: CallInput
    has_folder: bool


class RemoteResult(NamedTuple):
    call: Call
    folder: bytes | None  # a zip file


class NeedsFiles(NamedTuple):
    """The answer of a worker that lacks the function's files."""

    worker: str


@dataclass(frozen=True)
class RemoteTask:
    run: str  # processes and files serve one run, and end with it
    work: Trials | OneCall

    @property
    def codes(self) -> tuple[UserCode, ...]:
        return self.work.cell.codes if isinstance(self.work, Trials) else (self.work.spec.code,)


def pack_files(code: UserCode) -> Files:
    """Reads the files to send. Those with an absolute path are left out, so workers need their own."""
    files = {}
    for name, expected in code.files:
        if not Path(name).is_absolute():
            path = code.folder / name
            if not path.is_file() or content_digest(content := path.read_bytes()) != expected:
                raise InputError(f"{path} has changed since this run began. Run the command again.")
            files[name] = content, path.stat().st_mode
    for link in (link for link in code.links if not Path(link.name).is_absolute()):
        files[link.name] = (code.folder / link.name).read_bytes(), (code.folder / link.name).stat().st_mode

    return files


class _RemoteRun:
    """What one run has on this Dask worker."""

    def __init__(self) -> None:
        self.backend = LocalBackend(1, lambda: None)
        self.tasks: dict[object, Callable[[], bool]] = {}  # each says whether it has been cancelled
        self.last_used = time.monotonic()
        self._unpacked: dict[UserCode, UserCode] = {}
        self._roots: list[Path] = []

    def local_copy(self, code: UserCode, files: Files | None) -> UserCode | None:
        """Returns the unpacked code, or None if its files must be sent, as after a clean-up of /tmp."""
        copy = self._unpacked.get(code)
        names = [
            name
            for name in (*dict(code.files), *code.subfolders, *code.linked, ".")
            if not Path(name).is_absolute()
        ]
        if copy is not None and all((copy.folder / name).exists() for name in names):
            return copy
        if files is None:
            return None
        self._roots.append(root := Path(tempfile.mkdtemp(prefix="nrsa-")))
        self._unpacked[code] = _unpack(code, files, root)
        return self._unpacked[code]

    def close(self) -> None:
        if not self.tasks:
            self.backend.dismiss_idle()
        self.backend.close()
        for root in self._roots:
            host.remove_tree(root)


_guard = threading.Lock()
_runs: dict[str, _RemoteRun] = {}
_ended: set[str] = set()


def end_run(name: str) -> None:
    """Ends the run's calls and processes here."""
    with _guard:
        run = _runs.pop(name, None)
        _ended.add(name)
    if run is not None:
        run.close()


def _watch(name: str, run: _RemoteRun) -> None:
    """Closes a run that is idle or abandoned. Dask only marks a cancelled task, and cannot stop it."""
    while _runs.get(name) is run:
        time.sleep(_WATCH_SECONDS)
        with _guard:
            is_idle = not run.tasks and time.monotonic() > run.last_used + _IDLE_SECONDS
            is_abandoned = bool(run.tasks) and all(is_cancelled() for is_cancelled in run.tasks.values())
            if _runs.get(name) is not run or not (is_idle or is_abandoned):
                continue
            del _runs[name]
        run.close()


def _run_named(name: str) -> _RemoteRun:
    """Returns the run, which is made on first use. The caller must hold the guard."""
    if name not in _runs:
        _runs[name] = _RemoteRun()
        threading.Thread(target=_watch, args=(name, _runs[name]), daemon=True).start()
    return _runs[name]


def receive(name: str, payload: bytes) -> bool:
    """Takes a function's code, and its files if they come along. Says whether this worker now has them."""
    with _guard:
        if name in _ended:
            return True
        run = _run_named(name)
        run.last_used = time.monotonic()
    with storage_errors(Path(tempfile.gettempdir())):
        return run.local_copy(*pickle.loads(payload)) is not None


def perform(
    payload: bytes, worker: str, is_cancelled: Callable[[], bool], on_begin: Callable[[], None]
) -> bytes:
    job, task = pickle.loads(payload), object()
    with _guard:
        if job.run in _ended:
            return pickle.dumps(NrsaError("the run has ended"))
        run = _run_named(job.run)
        run.tasks[task] = is_cancelled
    try:
        with storage_errors(Path(tempfile.gettempdir())):
            return pickle.dumps(_perform(run, job, on_begin) or NeedsFiles(worker))
    except NrsaError as error:
        return pickle.dumps(error)
    finally:
        with _guard:
            del run.tasks[task]
            run.last_used = time.monotonic()


def _perform(run: _RemoteRun, job: RemoteTask, on_begin: Callable[[], None]) -> Any:
    copies = {code: copy for code in job.codes if (copy := run.local_copy(code, None))}
    if any(code not in copies for code in job.codes):
        return None
    on_begin()
    if isinstance(job.work, Trials):
        _refuse_other_libraries(job.work.libraries)
        return list(run.backend.run_trials(job.work.cell.with_codes(copies), job.work.trials))
    spec = job.work.spec._replace(code=copies[job.work.spec.code])
    if not job.work.has_folder:
        return RemoteResult(run.backend.evaluate(spec, job.work.given, None), None)
    with tempfile.TemporaryDirectory(prefix="nrsa-", ignore_cleanup_errors=True) as work:
        return RemoteResult(run.backend.evaluate(spec, job.work.given, Path(work)), _zipped(Path(work)))


def _refuse_other_libraries(libraries: dict[str, str]) -> None:
    for name, wanted in libraries.items():
        if library_version(name) != wanted:
            raise InputError(
                f"--scheduler: a worker is refused: its {name} is {library_version(name)}, and this one is "
                f"{wanted}. Install the same version on every worker."
            )


def _zipped(folder: Path) -> bytes:
    """Zips a folder, from its smallest file up to the size limit."""
    paths = sorted(
        (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink()),
        key=lambda path: path.stat().st_size,
    )
    buffer, room = io.BytesIO(), limits.RETURNED_FOLDER_BYTES
    with zipfile.ZipFile(buffer, "w", strict_timestamps=False) as archive:
        for path in paths:
            room -= path.stat().st_size
            if room >= 0:
                archive.write(path, path.relative_to(folder))
    return buffer.getvalue()


def _unpack(code: UserCode, files: Files, root: Path) -> UserCode:
    subfolders = [name for name in code.subfolders if not Path(name).is_absolute()]
    # Deep enough that paths such as ../lib/model.py stay inside.
    climb = max((Path(name).parts.count(os.pardir) for name in (*files, *subfolders)), default=0)
    folder = root.joinpath(*["_"] * climb)
    for name in (".", *subfolders):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for name, (content, mode) in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        (folder / name).chmod(mode)
    return replace(code, folder=folder, links=tuple(link._replace(stamp="") for link in code.links))


# Makes a Dask worker that has reached its --lifetime deliver its calls before it leaves.
#
# Dask itself moves only finished results. It drops a running task, and runs it again on another worker.

KEY_PREFIX = "nrsa-"
_POLL_SECONDS = 0.05
_FETCH_SECONDS = 10.0  # for the client to fetch a result; after that, Dask moves it as usual
_retiring_guard = threading.Lock()


def deliver_before_retiring(worker: Any) -> None:
    """Wraps the worker's request to be retired, since Dask has no hook at that point."""
    with _retiring_guard:
        if "retire_workers" in vars(worker.scheduler):
            return
        retire = worker.scheduler.retire_workers

        async def deliver_and_retire(**arguments: Any) -> Any:
            await _deliver(worker)
            return await retire(**arguments)

        worker.scheduler.retire_workers = deliver_and_retire


async def _deliver(worker: Any) -> None:
    from distributed import Status

    worker.status = Status.closing_gracefully  # it then begins no further task
    while any(_is_ours(task.key) for task in worker.state.executing):
        await asyncio.sleep(_POLL_SECONDS)
    deadline = time.monotonic() + _FETCH_SECONDS
    while any(map(_is_ours, worker.data)) and time.monotonic() < deadline:
        await asyncio.sleep(_POLL_SECONDS)


def _is_ours(key: object) -> bool:
    return str(key).startswith(KEY_PREFIX)
