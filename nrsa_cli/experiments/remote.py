"""What happens on a Dask worker: users' files are unpacked, and the job goes to a local worker process."""

import atexit
import os
import pickle
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nrsa_cli.digests import content_digest
from nrsa_cli.errors import InputError, NrsaError
from nrsa_cli.experiments.cells import Cell, library_version
from nrsa_cli.experiments.local import LocalBackend
from nrsa_cli.problems.objective import Objective
from nrsa_cli.problems.user_code import UserCode

NEEDS_FILES = "needs files"
Files = dict[str, tuple[bytes, int]]  # path: content and mode

_backend = LocalBackend(1, lambda: None)
_unpacked: dict[UserCode, UserCode] = {}


@dataclass(frozen=True)
class Job:
    """Trials of a cell, or one point of an objective."""

    subject: Cell | Objective
    work: Any
    libraries: dict[str, str]
    files: Files | None = None


def pack_files(code: UserCode) -> Files:
    """Files with an absolute path are not sent: workers must have their own."""
    files = {}
    for name, expected in code.files:
        if not Path(name).is_absolute():
            path = code.folder / name
            if not path.is_file() or content_digest(content := path.read_bytes()) != expected:
                raise InputError(f"{path} has changed since this run began. Run the command again.")
            files[name] = content, path.stat().st_mode
    return files


def perform(payload: bytes) -> bytes:
    try:
        return pickle.dumps(_perform(pickle.loads(payload)))
    except NrsaError as error:
        return pickle.dumps(error)


def _perform(job: Job) -> Any:
    for name, wanted in job.libraries.items():
        if library_version(name) != wanted:
            raise InputError(
                f"--scheduler: a worker is refused: its {name} is {library_version(name)}, and this one is "
                f"{wanted}. Install the same version on every worker."
            )
    subject = job.subject
    if subject.code is not None:
        if subject.code not in _unpacked:
            if job.files is None:
                return NEEDS_FILES
            _unpacked.setdefault(subject.code, _unpack(subject.code, job.files))
        subject = replace(subject, code=_unpacked[subject.code])
    if isinstance(subject, Cell):
        return list(_backend.run_trials(subject, job.work))
    return _backend.evaluate(subject, job.work)


def _unpack(code: UserCode, files: Files) -> UserCode:
    root = Path(tempfile.mkdtemp(prefix="nrsa-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    # Deep enough that paths such as ../lib/model.py stay inside.
    climb = max((Path(name).parts.count(os.pardir) for name in files), default=0)
    folder = root.joinpath(*["_"] * climb)
    folder.mkdir(parents=True, exist_ok=True)
    for name, (content, mode) in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        (folder / name).chmod(mode)
    return replace(code, folder=folder)
