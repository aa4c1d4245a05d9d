"""Furnishes the folder in which one call of a program runs."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from nrsa_cli.functions.code import UserCode

_PROBE_BYTES = 1 << 16


def is_inside(name: str) -> bool:
    """Whether a path stays within the folder that it starts from."""
    path = Path(os.path.normpath(name))
    return not path.is_absolute() and path.parts[:1] not in ((), (os.pardir,))


def furnish(work: Path, code: UserCode, filled: Mapping[str, bytes]) -> None:
    """Copies the objective's files, and writes the filled templates. Files elsewhere stay where they are."""
    work.mkdir(parents=True, exist_ok=True)
    sources = dict(code.templates)
    for name in filter(is_inside, code.subfolders):
        (work / name).mkdir(parents=True, exist_ok=True)
    for name, _ in code.files:
        if name not in sources.values() and not Path(name).is_absolute():
            copy = work / (name if is_inside(name) else Path(name).name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(code.folder / name, copy)
    for target, content in filled.items():
        (work / target).parent.mkdir(parents=True, exist_ok=True)
        (work / target).unlink(missing_ok=True)
        (work / target).write_bytes(content)
        (work / target).chmod((code.folder / sources[target]).stat().st_mode | 0o200)


def relocated(argument: str, code: UserCode) -> str:
    """A script above the config's folder is not in the work folder, and so needs its full path."""
    if not is_inside(argument) and os.path.normpath(argument) in dict(code.files):
        return str(code.folder / argument)
    return argument


def backdate(work: Path, names: Iterable[str]) -> None:
    """Marks output files that are there before the call, so that `untouched` can tell."""
    for name in names:
        if (work / name).exists():
            os.utime(work / name, (0, 0))


def untouched(work: Path, names: Iterable[str]) -> set[str]:
    return {name for name in names if (work / name).exists() and (work / name).stat().st_mtime == 0}


def require_room(work: Path) -> None:
    """Raises OSError on a full disk, where a program's files may be cut off though it exits with 0."""
    with tempfile.TemporaryFile(dir=work if work.is_dir() else work.parent, buffering=0) as probe:
        for _ in range(2):  # the first write may be a short one
            probe.write(bytes(_PROBE_BYTES))
