"""Writes a file so that a failure leaves the earlier one whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nrsa_cli.errors import StorageError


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
            staged.replace(target)
        finally:
            staged.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Check the folder's permissions and the free space."
        raise StorageError(f"{path}: cannot be written ({error.strerror}). {remedy}") from None
