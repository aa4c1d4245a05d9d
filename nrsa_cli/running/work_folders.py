"""Names the work folders of a trial's calls, and removes those that `keep` does not ask for."""

import secrets
import shutil
import time
from collections import deque
from pathlib import Path

from nrsa_cli.common.vocabulary import WORK
from nrsa_cli.functions.function import KEEP_ALL, KEEP_NONE
from nrsa_cli.problems.values import OK, Evaluation
from nrsa_cli.storage.opening import storage_errors

_KEPT_FAILURES = 5
_RUNNING = ".running"  # a file of this suffix stands beside a folder until its call is logged


def sweep_abandoned(experiment: Path) -> None:
    """Removes the folders of calls that were in flight when a run ended."""
    for marker in (experiment / WORK).glob(f"*{_RUNNING}"):
        shutil.rmtree(marker.with_suffix(""), ignore_errors=True)
        marker.unlink()


class WorkFolders:
    """A folder is known by its path from `out`. `owner` begins the names of this trial's."""

    def __init__(self, out: Path, experiment: str, owner: str, keep: str) -> None:
        self._out, self._keep, self._prefix = out.absolute(), keep, f"{experiment}/{WORK}/{owner}-"
        self._best: str | None = None
        self._failures: deque[str] = deque()

    def new(self) -> Path:
        path = self._out / f"{self._prefix}{time.strftime('%m%d-%H%M%S')}-{secrets.token_hex(3)}"
        with storage_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(_RUNNING).touch()
            path.mkdir()
        return path

    def name_of(self, path: Path) -> str:
        return str(path.relative_to(self._out))

    def told(self, evaluation: Evaluation, is_best: bool) -> None:
        folder = evaluation.folder
        if folder is not None and folder.startswith(self._prefix):
            (self._out / folder).with_suffix(_RUNNING).unlink(missing_ok=True)
        if self._keep == KEEP_ALL:
            return
        if self._keep == KEEP_NONE:
            self._remove(folder)
        elif is_best:
            self._remove(self._best)
            self._best = folder
        elif evaluation.status == OK:
            self._remove(folder)
        elif folder is not None:
            self._failures.append(folder)
            if len(self._failures) > _KEPT_FAILURES:
                self._remove(self._failures.popleft())

    def _remove(self, folder: str | None) -> None:
        """Only this trial's own: a shared call's folder may be another trial's best."""
        if folder is not None and folder.startswith(self._prefix):
            shutil.rmtree(self._out / folder, ignore_errors=True)
