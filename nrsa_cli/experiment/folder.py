"""An experiment's folder. Its files are staged, then renamed into place; other people's files are kept."""

import csv
import itertools
import json
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import build_id, digest, file_digest
from nrsa_cli.common.files import move, patiently
from nrsa_cli.common.system import host
from nrsa_cli.common.text import counted
from nrsa_cli.experiment.csv_files import CsvFiles
from nrsa_cli.experiment.earlier_files import EarlierFiles
from nrsa_cli.experiment.manifest import build_manifest, manifest_text
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.protocol import Unfinished
from nrsa_cli.report.document import FRAGMENT_OPENING, GENERATOR, LATEX_OPENING, RELOADING
from nrsa_cli.store.connection import FILE, storage_errors
from nrsa_cli.store.store import Store

_STAGE, _REPLACED = ".nrsa-staging", "replaced"
_OPTIONAL = (vocabulary.TRACE, vocabulary.BOXES, vocabulary.EVALUATIONS, vocabulary.KNOWN)
_OPTIONAL_FINDINGS = (vocabulary.FRONT, vocabulary.PARAMETERS)
OUTDATED = "Made from the earlier results"
_MARK = "A run of this experiment began and did not finish. Run the same command again to go on.\n"


class Folder:
    """The folder of one experiment, which is written anew from the store at each `export`.

    A run marks it as unfinished before its first trial, and the export that finds all trials stored removes
    the mark. An export that would change nothing is skipped.
    """

    def __init__(self, experiment: Experiment, store: Store, notify: Callable[[str], None]) -> None:
        self._experiment, self._store, self._notify = experiment, store, notify
        self._functions = experiment.functions_on(store)
        self.path = store.out / experiment.name
        self.unfinished: Unfinished = {}  # as of the last export

    def mark_unfinished(self) -> None:
        with storage_errors(self.path):
            self.path.mkdir(exist_ok=True)
            if not (self.path / vocabulary.UNFINISHED).exists():
                (self.path / vocabulary.UNFINISHED).write_text(_MARK, encoding="utf-8", newline="")

    def warn_of_lost_calls(self) -> None:
        """Warns if evaluations.csv has more calls than the store, as after a copy without the -wal file."""
        log = self.path / vocabulary.EVALUATIONS
        with storage_errors(log):
            if not log.is_file() or self._store.wrote(file_digest(log)):
                return
            with log.open(encoding="utf-8", errors="replace", newline="") as file:
                try:
                    written = sum(1 for row in csv.reader(file) if any(row)) - 1
                except csv.Error:
                    return
        if written > (stored := self._functions.logged_calls()):
            self._notify(
                f"{log} holds {counted(written, 'call')}, but {self._store.path} has only {stored:,}. The "
                f"others will be paid for again. To avoid that, stop now, and put back {FILE} with its "
                f"{FILE}-wal, or name a copy of {vocabulary.EVALUATIONS} under 'known'."
            )

    def begin(self, export: Callable[[], None]) -> None:
        """Exports the folder, so that a report can be made during the run.

        If the manifest describes these functions already, the folder is only marked as unfinished.
        """
        described = json.loads(json.dumps(self._functions.described()))
        try:
            is_described = (
                json.loads((self.path / vocabulary.MANIFEST).read_bytes())["config"]["objectives"]
                == described
            )
        except OSError, ValueError, KeyError, TypeError:
            is_described = False
        if is_described:
            self.mark_unfinished()
        else:
            export()

    def export(self, between_trials: Callable[[], None] = lambda: None) -> None:
        experiment, store = self._experiment, self._store
        self.unfinished = self._functions.unfinished()
        states = store.states(experiment.cells)
        stored, failed = sum(state.stored for state in states), sum(state.failed for state in states)
        between_trials()
        log = self._functions.latest_call()
        plan = [
            (cell.key, cell.reading, cell.label, cell.trials, len(self.unfinished.get(cell.key, ())))
            for cell in experiment.cells
        ]
        functions = self._functions.described()
        manifest = build_manifest(experiment, functions, stored, failed)
        contents = digest([build_id(), experiment.name, experiment.paper_table, plan, functions, states, log])
        with storage_errors(self.path):
            if not self._holds(contents):
                self.mark_unfinished()  # until the last file is in place
                self._write(manifest | {"contents": contents}, between_trials)
            if stored == experiment.trials and self._is_marked():
                patiently((self.path / vocabulary.UNFINISHED).unlink)

    def _is_marked(self) -> bool:
        mark = self.path / vocabulary.UNFINISHED
        return mark.exists() and _MARK.encode().startswith(mark.read_bytes())

    def _holds(self, contents: str) -> bool:
        """Whether the folder is already what an export would make it."""
        try:
            manifest = json.loads((self.path / vocabulary.MANIFEST).read_bytes())
            if manifest["contents"] != contents or not self._store.wrote(
                file_digest(self.path / vocabulary.MANIFEST)
            ):
                return False
            return all(
                file_digest(self.path / name) == expected for name, expected in manifest["files"].items()
            )
        except OSError, ValueError, KeyError, TypeError:
            return False

    def _write(self, manifest: dict[str, object], between_trials: Callable[[], None]) -> None:
        stage = self.path / _STAGE
        host.remove_tree(stage)
        stage.mkdir()
        try:
            with ExitStack() as files:

                def open_file(name: str) -> IO[str]:
                    return files.enter_context(
                        (stage / name).open("w", encoding="utf-8", errors="replace", newline="")
                    )

                earlier = EarlierFiles(self.path, self._store)
                csv_files = CsvFiles(self._experiment, self._store, self.unfinished, open_file)
                csv_files.write(between_trials)
                self._functions.write_files(open_file, earlier, between_trials)
            optional = {"reference_points": csv_files.references, "notes": earlier.notes}
            manifest = manifest | {key: value for key, value in optional.items() if value}
            digests = {path.name: file_digest(path, flush=True) for path in sorted(stage.iterdir())}
            (stage / vocabulary.MANIFEST).write_text(
                manifest_text(manifest | {"files": digests}), encoding="utf-8", newline=""
            )
            digests[vocabulary.MANIFEST] = file_digest(stage / vocabulary.MANIFEST, flush=True)
            self._store.note_files(digests.values())
            self._set_aside(digests)
            for name in digests:
                move(stage / name, self.path / name)
            for path in (
                self.path / name for name in (*_OPTIONAL, *_OPTIONAL_FINDINGS) if name not in digests
            ):
                if path.is_file() and self._store.wrote(file_digest(path)):
                    patiently(path.unlink)
        finally:
            host.remove_tree(stage)

    def _set_aside(self, digests: dict[str, str]) -> None:
        """Moves away the files that an export would destroy, and the reports that it would outdate."""
        paths = (self.path / name for name in digests)
        foreign = [p for p in paths if p.is_dir() or (p.exists() and not self._store.wrote(file_digest(p)))]
        reports = outdated_reports(self.path, digests)
        if not (foreign or reports):
            return
        backup = moved_aside(self.path, [*foreign, *reports])
        for words, moved in (("Edited, or not written from this store", foreign), (OUTDATED, reports)):
            if moved:
                self._notify(f"{words}, and so moved to {backup}: {', '.join(path.name for path in moved)}.")


def outdated_reports(folder: Path, digests: dict[str, str]) -> list[Path]:
    """Returns a folder's reports and figures, unless files with these digests leave its data unchanged."""
    reports = [path for path in sorted(folder.iterdir()) if _is_report(path)]
    data = ((folder / name, new) for name, new in digests.items() if name != vocabulary.MANIFEST)
    return reports if reports and any(not p.is_file() or file_digest(p) != new for p, new in data) else []


def _is_report(path: Path) -> bool:
    """Knows a report by its usual name, or by how nrsa begins one. A page under --watch renews itself."""
    if path.name in ("plots", "report-figures", "report.pdf"):
        return True
    if path.suffix not in (".md", ".tex", ".html", ".htm") or not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        opening = file.read(1000)
    openings = (f"## {path.parent.name}\n", LATEX_OPENING, FRAGMENT_OPENING)
    is_ours = path.stem == "report" or opening.startswith(openings) or GENERATOR in opening
    return is_ours and RELOADING not in opening


def moved_aside(folder: Path, paths: list[Path]) -> Path:
    """Moves files into a new subfolder, and returns that."""
    places = (folder / f"{_REPLACED}-{number}" for number in itertools.count(1))
    backup = next(place for place in places if not place.exists())
    backup.mkdir()
    for path in paths:
        move(path, backup / path.name)
    return backup
