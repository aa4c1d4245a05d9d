"""Sets up the work folder of one call of a program, and reads the files that the call wrote."""

import glob
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from nrsa_cli.common import limits
from nrsa_cli.common.system import host
from nrsa_cli.common.user_code import Step, UserCode, plain_path
from nrsa_cli.errors import InputError
from nrsa_cli.problems.call import marked_text

_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")
OWN_FOLDER = ".nrsa"  # in the work folder of a detached call
_BLOCK_BYTES = 512
_PROBE_BYTES = 1 << 16
_POLL_SECONDS, _POLLS_BEFORE_NOTICE = 0.1, 50


def is_inside(name: str) -> bool:
    """Whether a path stays within the folder that it starts from."""
    path = Path(os.path.normpath(name))
    return not path.anchor and path.parts[:1] not in ((), (os.pardir,))


def inside_name(name: str) -> str:
    if Path(name).drive and not Path(name).root:  # on Windows, a:b names a drive
        raise InputError(f"'{name}' cannot be a file: Windows forbids ':' in a name. Choose another name.")
    if not is_inside(name) or name.startswith("~"):
        raise InputError(
            f"'{name}' lies outside the call's work folder. Give a path without a leading / or '..'."
        )
    for part in Path(plain_path(name)).parts:
        if fault := host.fault_of_name(part.replace("*", "x")):  # a star stands for any text
            raise InputError(f"'{name}' cannot be a file: {fault}. Choose another name.")
    return plain_path(name)


def set_up_folder(work: Path, code: UserCode, filled: Mapping[str, bytes]) -> None:
    """Copies and links the function's files, and writes the filled templates."""
    work.mkdir(parents=True, exist_ok=True)
    sources = dict(code.templates)
    for name in filter(is_inside, code.subfolders):
        (work / name).mkdir(parents=True, exist_ok=True)
    for name, _ in code.files:
        if name not in sources.values() and not Path(name).is_absolute():
            copy = work / (name if is_inside(name) else Path(name).name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(code.folder / name, copy)
    for name in code.linked:
        link = work / (name if is_inside(name) else Path(name).name)
        link.parent.mkdir(parents=True, exist_ok=True)
        host.link((code.folder / name).resolve(), link)
    for target, content in filled.items():
        (work / target).parent.mkdir(parents=True, exist_ok=True)
        _remove(work / target)
        (work / target).write_bytes(content)
        (work / target).chmod((code.folder / sources[target]).stat().st_mode | 0o200)
    if code.steps and (first := code.steps[0].cwd):  # later ones may be made by earlier steps
        (work / first).mkdir(parents=True, exist_ok=True)


def _remove(copy: Path) -> None:
    try:
        copy.unlink(missing_ok=True)
    except PermissionError:  # on Windows, if it is read-only
        copy.chmod(0o600)
        copy.unlink()


def relocated(argument: str, step: Step, code: UserCode) -> str:
    """Returns the argument, or its full path if it is a script above the config's folder."""
    path = step.path_of(argument)
    if not is_inside(path) and plain_path(path) in dict(code.files):
        return str(code.folder / path)
    return argument


def _named(work: Path, name: str) -> list[Path]:
    """Returns the paths of that name, in natural order. A star matches any text within one part of a path."""
    if "*" not in name:
        return [work / name] if (work / name).exists() else []
    pattern = "*".join(map(glob.escape, re.split(r"\*+", name)))
    return sorted((path for path in work.glob(pattern) if path.exists()), key=_natural_key)


def _natural_key(path: Path) -> list[list[str | float]]:
    """Returns a sort key in which numbers count by value, so that 100 follows 90, and 0.5 follows 0.25."""
    splits = (_NUMBER.split(part) for part in path.parts)
    return [[float(piece) if index % 2 else piece for index, piece in enumerate(split)] for split in splits]


def backdate(work: Path, names: Iterable[str]) -> None:
    """Marks output files that are there before the call, so that `is_written` can tell."""
    for path in (path for name in names for path in _named(work, name)):
        is_hard_link = path.is_file() and path.stat().st_nlink > 1  # its time is that of the user's own file
        if path.resolve().is_relative_to(work.resolve()) and not is_hard_link:
            os.utime(path, (0, 0))


def _written(work: Path, name: str) -> list[Path]:
    return [path for path in _named(work, name) if path.stat().st_mtime != 0]


def is_written(work: Path, name: str) -> bool:
    return bool(_written(work, name))


def written_file(work: Path, name: str) -> Path | None:
    """Returns the last file of that name that the call has written."""
    return next((path for path in reversed(_written(work, name)) if path.is_file()), None)


def written_text(work: Path, name: str) -> str | None:
    """Returns an output file's text. If a solver has locked the file, this waits up to the time-out."""
    if (path := written_file(work, name)) is None:
        return None
    polls = 0
    while True:
        try:
            return _end_of(path)
        except PermissionError as error:
            if host.file_in_use(error) is None:
                return _end_of(path)  # it has been let go just now, or else this raises
        if (polls := polls + 1) == _POLLS_BEFORE_NOTICE:
            print(f"Waiting for {path}, which another program holds open.", file=sys.stderr)
        time.sleep(_POLL_SECONDS)


def _end_of(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - limits.OUTPUT_BYTES, 0))
        return marked_text(file.read(), is_printed=False)


def may_be_cut_off(work: Path, outputs: Iterable[str], wait_for: str | None) -> bool:
    """Whether a full disk could have spoilt a call. A file is then missing, or ends at a block's end."""
    if not all(is_written(work, name) for name in outputs):
        return True
    marks = {*_named(work, OWN_FOLDER), *_named(work, wait_for or OWN_FOLDER)}
    files = (path for path in work.rglob("*") if marks.isdisjoint([path, path.parent]) and path.is_file())
    return any(file.stat().st_size % _BLOCK_BYTES == 0 for file in files)


def require_room(work: Path) -> None:
    """Raises OSError on a full disk, where a program's files may be cut off though it exits with 0."""
    with tempfile.TemporaryFile(dir=work if work.is_dir() else work.parent, buffering=0) as probe:
        for _ in range(2):  # the first write may be a short one
            probe.write(bytes(_PROBE_BYTES))
