"""The long files of a folder's last export, so that the next export need not compute their rows again."""

import json
import shutil
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import file_digest
from nrsa_cli.store.store import Store


class EarlierFiles:
    """For each such file, the manifest keeps a note of everything that its rows depend on."""

    def __init__(self, folder: Path, store: Store | None) -> None:
        """Without a run's `store` no file is reused, since a run could replace it meanwhile."""
        self._folder, self._manifest = folder, dict[str, Any]()
        self.notes: dict[str, Any] = {}  # for the next manifest
        with suppress(OSError, ValueError):
            if store and store.wrote(file_digest(folder / vocabulary.MANIFEST)):
                self._manifest = json.loads((folder / vocabulary.MANIFEST).read_bytes())

    def note_on(self, name: str) -> Any:
        """Returns the manifest's note on a file, or None if the file has changed since it was written."""
        with suppress(OSError, KeyError):
            if file_digest(self._folder / name) == self._manifest["files"][name]:
                return self._manifest["notes"][name]
        return None

    def copy(self, name: str, target: IO[str]) -> None:
        with (self._folder / name).open(encoding="utf-8", newline="") as file:
            shutil.copyfileobj(file, target)
