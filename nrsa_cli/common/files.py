"""Writes a file so that a failure leaves the earlier one whole."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from nrsa_cli.common.system import host
from nrsa_cli.errors import FileInUse, StorageError

_PATIENCE_SECONDS = 3.0


def in_use(error: BaseException) -> FileInUse | None:
    """Returns a clearer error if the cause is a file that another program holds open, or else None."""
    if (name := host.file_in_use(error)) is None:
        return None
    return FileInUse(
        f"{name} is open in another program, such as Excel. Close it there, and run the same command again. "
        "Nothing is lost."
    )


def patiently(action: Callable[[], object]) -> None:
    """Tries again while a file is in use, as it often is for a moment by a virus scanner or a reader."""
    deadline, may_have_been_in_use = time.monotonic() + _PATIENCE_SECONDS, True
    while True:
        try:
            action()
            return
        except PermissionError as error:
            is_in_use = host.file_in_use(error) is not None
            if time.monotonic() > deadline or not (is_in_use or may_have_been_in_use):
                raise
            may_have_been_in_use = is_in_use  # the other program may have let go before the check
        time.sleep(0.05)


def move(source: Path, target: Path) -> None:
    patiently(lambda: source.replace(target))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a path to write to, which then takes the place of `path`."""
    if path.exists() and not path.is_file():  # a device or a pipe
        yield path
        return
    target = path.resolve()
    staged = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield staged
            move(staged, target)
        finally:
            staged.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Check the folder's permissions and the free space."
        raise in_use(error) or StorageError(
            f"{path}: cannot be written ({error.strerror}). {remedy}"
        ) from None
