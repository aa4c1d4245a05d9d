"""An experiment's folder. Its files are staged, then renamed into place; other people's files are kept."""

import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from nrsa_cli.digests import build_id, digest
from nrsa_cli.errors import InputError
from nrsa_cli.experiments import columns
from nrsa_cli.experiments.cells import Experiment
from nrsa_cli.experiments.csv_files import CsvFiles, write_log
from nrsa_cli.experiments.manifest import build_manifest
from nrsa_cli.experiments.store import FILE, CellState, Store, storage_errors

_STAGE, _REPLACED = ".nrsa-staging", "replaced"
_OPTIONAL = (columns.TRACE, columns.BOXES, columns.EVALUATIONS)
_MARK = "A run of this experiment began and did not finish. Run the same command again to go on.\n"


class Folder:
    def __init__(self, experiment: Experiment, store: Store, notify: Callable[[str], None]) -> None:
        self._experiment, self._store, self._notify = experiment, store, notify
        self.path = store.out / experiment.name

    def mark_unfinished(self) -> None:
        with storage_errors(self.path):
            self.path.mkdir(exist_ok=True)
            if not (self.path / columns.UNFINISHED).exists():
                (self.path / columns.UNFINISHED).write_text(_MARK, encoding="utf-8")

    def export(self, states: list[CellState], between_trials: Callable[[], None]) -> None:
        cells = self._experiment.cells
        stored, failed = sum(state.stored for state in states), sum(state.failed for state in states)
        between_trials()
        log = (
            self._store.query("SELECT max(id) FROM evaluations") if any(c.objective for c in cells) else None
        )
        plan = [(cell.key, cell.label, cell.trials) for cell in cells]
        contents = digest(
            [build_id(), self._experiment.name, self._experiment.paper_table, plan, states, log]
        )
        with storage_errors(self.path):
            if not self._holds(contents):
                self.mark_unfinished()  # until the last file is in place
                self._write(
                    build_manifest(self._experiment, stored, failed) | {"contents": contents}, between_trials
                )
            if stored == self._experiment.trials and self._is_marked():
                (self.path / columns.UNFINISHED).unlink()

    def _is_marked(self) -> bool:
        mark = self.path / columns.UNFINISHED
        return mark.exists() and _MARK.encode().startswith(mark.read_bytes())

    def _holds(self, contents: str) -> bool:
        """Whether the folder is already what an export would make it."""
        try:
            manifest = json.loads((self.path / columns.MANIFEST).read_bytes())
            if manifest["contents"] != contents or not self._store.wrote(
                _digest(self.path / columns.MANIFEST)
            ):
                return False
            return all(_digest(self.path / name) == expected for name, expected in manifest["files"].items())
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def _write(self, manifest: dict[str, object], between_trials: Callable[[], None]) -> None:
        stage = self.path / _STAGE
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        try:
            with ExitStack() as files:

                def open_file(name: str) -> IO[str]:
                    return files.enter_context(
                        (stage / name).open("w", encoding="utf-8", errors="replace", newline="")
                    )

                CsvFiles(self._experiment, self._store, open_file).write(between_trials)
            digests = {path.name: _digest(path, flush=True) for path in sorted(stage.iterdir())}
            (stage / columns.MANIFEST).write_text(_as_json(manifest | {"files": digests}), encoding="utf-8")
            digests[columns.MANIFEST] = _digest(stage / columns.MANIFEST, flush=True)
            self._store.note_files(digests.values())
            self._keep_foreign(list(digests))
            for name in digests:
                (stage / name).replace(self.path / name)
            for path in (self.path / name for name in _OPTIONAL if name not in digests):
                if path.is_file() and self._store.wrote(_digest(path)):
                    path.unlink()
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _keep_foreign(self, names: list[str]) -> None:
        paths = (self.path / name for name in names)
        foreign = [p for p in paths if p.is_dir() or (p.exists() and not self._store.wrote(_digest(p)))]
        if not foreign:
            return
        places = (self.path / f"{_REPLACED}-{number}" for number in itertools.count(1))
        backup = next(place for place in places if not place.exists())
        backup.mkdir()
        for path in foreign:
            path.replace(backup / path.name)
        listed = ", ".join(path.name for path in foreign)
        self._notify(f"Edited, or not written from this store, and so moved to {backup}: {listed}.")


def export_log(folder: Path, file: IO[str]) -> None:
    """The evaluation log as it stands now, while a run may hold the store."""
    folder = Path(os.path.normpath(folder.absolute()))
    if not (folder.parent / FILE).is_file():
        raise InputError(
            f"{folder}: there is no {FILE} beside this folder. Give the folder that a run wrote."
        )
    with Store(folder.parent, writable=False) as store:
        if not store.query("SELECT 1 FROM objectives WHERE experiment = ?", (folder.name,)):
            raise InputError(
                f"{folder}: only your own objectives have a log. For this one, see {columns.TRIALS}."
            )
        write_log(file, store, folder.name)


def _digest(path: Path, flush: bool = False) -> str:
    with path.open("rb") as file:
        if flush:
            os.fsync(file.fileno())
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _as_json(value: object, depth: int = 0) -> str:
    """Indented, with each group of the config on one line."""
    indent = "  " * (depth + 1)
    if isinstance(value, dict) and value and depth < 3:
        items = (f"{indent}{json.dumps(key)}: {_as_json(item, depth + 1)}" for key, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent[2:]}}}" + "\n" * (depth == 0)
    if isinstance(value, list) and depth == 2:
        return "[\n" + ",\n".join(indent + json.dumps(item) for item in value) + f"\n{indent[2:]}]"
    return json.dumps(value)
