"""Names the work folders of a trial's calls, and removes those that `keep` does not ask for."""

import secrets
import time
from collections import deque
from collections.abc import Container, Sequence
from pathlib import Path

from nrsa_cli.common.files import patiently
from nrsa_cli.common.system import host
from nrsa_cli.common.vocabulary import KEEP_ALL, KEEP_BEST, WORK
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.values import OK, Evaluation, Observation
from nrsa_cli.simulator.call_folder import CallFolder
from nrsa_cli.store.connection import storage_errors

_KEPT_FAILURES = 5
_RUNNING = ".running"  # a file of this suffix stands beside a folder until its call is logged
_AWAITS = "wait_for"  # in that file: the call hands its work to something that nrsa cannot end


def unmark(work: Path) -> None:
    patiently(lambda: work.with_suffix(_RUNNING).unlink(missing_ok=True))


def sweep_abandoned(experiment: Path, detached: Container[str]) -> list[Path]:
    """Removes the folders of calls that were in flight when a run ended, except the `detached` ones.

    Returns the folders that are kept because a job may still write to them.
    """
    awaited = []
    for marker in sorted((experiment / WORK).glob(f"*{_RUNNING}")):
        if marker.stem in detached:
            continue
        if marker.read_text() == _AWAITS and marker.with_suffix("").is_dir():
            awaited.append(marker.with_suffix(""))
        else:
            host.remove_tree(marker.with_suffix(""))
            marker.unlink()
    return awaited


class WorkFolders:
    """A trial's work folders. Each is known by its path from `out`, and its name begins with `owner`."""

    def __init__(
        self, out: Path, experiment: str, owner: str, keep: str, outputs: Sequence[str] = ()
    ) -> None:
        self._outputs = outputs
        self._out, self._keep, self._prefix = out.absolute(), keep, f"{experiment}/{WORK}/{owner}-"
        self._leading: dict[str | None, list[str | None]] = {}  # each point's folders, by its last case's
        self._failures: deque[str] = deque()
        self._incomplete: set[str] = set()  # of failed calls whose files may yet appear

    def new(self, awaits: bool = False) -> Path:
        if not self._out.is_dir():
            raise NrsaError(f"{self._out} has been moved or removed. Run the command again in its new place.")
        path = self._out / f"{self._prefix}{time.strftime('%m%d-%H%M%S')}-{secrets.token_hex(3)}"
        with storage_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(_RUNNING).write_text(_AWAITS if awaits else "")
            path.mkdir()
        return path

    def name_of(self, path: Path) -> str:
        return path.relative_to(self._out).as_posix()

    def told(self, cases: list[Evaluation], leaders: list[Observation]) -> None:
        """Takes the calls of one point. `keep: best` keeps the folders of the best point or of the front."""
        folders = [case.folder for case in cases]
        for folder in folders:
            self._unmark(folder)
        if self._keep == KEEP_ALL:
            return
        if self._keep == KEEP_BEST:
            failed = [case.folder for case in cases if case.status != OK and case.folder]
            self._failures.extend(folder for folder in failed if folder not in self._failures)
            self._incomplete.update(filter(self._may_get_files, failed))
            self._leading[folders[-1]] = folders
            wanted = {leader.evaluation.folder for leader in leaders}
            folders = [f for last in self._leading.keys() - wanted for f in self._leading.pop(last)]
            folders += [self._failures.popleft() for _ in range(len(self._failures) - _KEPT_FAILURES)]
        kept = {
            *self._failures,
            *self._incomplete,
            *(folder for own in self._leading.values() for folder in own),
        }
        for folder in set(folders) - kept:
            self._remove(folder)

    def discard(self, folder: str | None) -> None:
        if not (folder and self._may_get_files(folder)):
            self._remove(folder)
        self._unmark(folder)

    def _may_get_files(self, folder: str) -> bool:
        return CallFolder(self._out / folder).has_missed_files(self._outputs)

    def _unmark(self, folder: str | None) -> None:
        if folder is not None and folder.startswith(self._prefix):
            unmark(self._out / folder)

    def _remove(self, folder: str | None) -> None:
        """Removes a folder only if this trial made it, since a shared call may be another trial's best."""
        if folder is not None and folder.startswith(self._prefix):
            host.remove_tree(self._out / folder)
