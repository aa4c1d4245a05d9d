"""Locks, links and names. Whoever opens a file here says what others may do with it meanwhile."""

import _winapi
import errno
import msvcrt
import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from nrsa_cli.common.system.windows import kernel32

if TYPE_CHECKING:
    from psutil import Process

assert sys.platform == "win32"

_SHARE_NOTHING, _SHARE_ALL_BUT_WRITING = 0, 0x1 | 0x4
_OPEN, _OPEN_OR_CREATE = 3, 4
_SHARING_VIOLATION, _LOCK_VIOLATION = 32, 33
_GLANCE_SECONDS = 0.5  # for which a virus scanner, or `is_locked`, may have a file open
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\..*)?", re.IGNORECASE)


def _refuses(path: Path | str, sharing: int) -> bool:
    """Whether the file is open in a way that does not go with reading it under such terms."""
    try:
        _winapi.CloseHandle(kernel32.create_file(str(path), _winapi.GENERIC_READ, sharing, _OPEN))
    except OSError as error:
        return error.winerror == _SHARING_VIOLATION
    return False


def lock(path: Path, wait: bool = True) -> int:
    """Unlike a lock on a range of bytes, an open handle can be handed on to a keeper."""
    deadline = time.monotonic() + _GLANCE_SECONDS
    while True:
        try:
            handle = kernel32.create_file(
                str(path), _winapi.GENERIC_WRITE, _SHARE_ALL_BUT_WRITING, _OPEN_OR_CREATE
            )
            return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)
        except PermissionError as error:
            is_late = time.monotonic() > deadline
            if is_late and error.winerror != _SHARING_VIOLATION:
                raise
            if is_late and not wait:
                raise BlockingIOError(errno.EAGAIN, error.strerror, str(path)) from None
        time.sleep(0.01)


def is_locked(path: Path) -> bool:
    return _refuses(path, _SHARE_ALL_BUT_WRITING)


def is_being_written(files: Sequence[Path], processes: Iterable[Process]) -> bool:
    return any(map(is_locked, files))


def file_in_use(error: BaseException) -> str | None:
    """Most such errors say only that access is denied, so the file is tried."""
    if not isinstance(error, PermissionError):
        return None
    names = [os.fspath(name) for name in (error.filename2, error.filename) if isinstance(name, str | Path)]
    held = [name for name in names if _refuses(name, _SHARE_NOTHING)]
    if not held and error.winerror in (_SHARING_VIOLATION, _LOCK_VIOLATION):
        held = names
    return held[0] if held else None


def is_own(path: Path) -> bool:
    """A new file takes its rights from its folder, whoever makes it. `os.access` does not know of rights."""
    try:
        path.open("r+b").close()
    except OSError:
        return False
    return True


def link(source: Path, link: Path) -> None:
    """A symbolic link needs a privilege. Without it, a folder is built anew from hard links."""
    with suppress(OSError):
        link.symlink_to(source, target_is_directory=source.is_dir())
    if link.exists():
        return
    if source.is_dir():
        shutil.copytree(source, link, copy_function=_link_or_copy)
    else:
        _link_or_copy(source, link)


def _link_or_copy(source: Path | str, link: Path | str) -> None:
    """A hard link to a read-only file could not be removed without making the file itself writable."""
    if os.access(source, os.W_OK):
        with suppress(OSError):  # on another drive, or a file system that has no links
            return os.link(source, link)
    shutil.copy2(source, link)


def remove_tree(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    deadline = time.monotonic() + _GLANCE_SECONDS
    while folder.exists() and time.monotonic() < deadline:
        with suppress(OSError):
            _make_removable(folder)
        time.sleep(0.02)
        shutil.rmtree(folder, ignore_errors=True)


def _make_removable(folder: Path) -> None:
    """A read-only file or folder cannot be removed. What is linked is the user's own, and stays as it is."""
    folder.chmod(stat.S_IWRITE)
    for path in folder.iterdir():
        status = path.lstat()
        if status.st_file_attributes & stat.FILE_ATTRIBUTE_REPARSE_POINT:
            continue
        if path.is_dir():
            _make_removable(path)
        elif status.st_nlink == 1:
            path.chmod(stat.S_IWRITE)


def fault_of_name(name: str) -> str | None:
    if sign := _FORBIDDEN.search(name):
        return f"Windows forbids {sign[0]!r} in a name"
    if device := _DEVICE.fullmatch(name):
        return f"Windows keeps the name '{device[1]}' for a device"
    if name.endswith((".", " ")):
        return "Windows drops a dot or a space at the end of a name"
    return None
