"""The exceptions that nrsa raises on purpose."""

import warnings
from collections.abc import Iterable


class NrsaError(Exception):
    """Base class. The message is written for the user and needs no traceback."""


class InputError(NrsaError, ValueError):
    """A config, a file, a flag or an argument cannot be used as given."""


class StorageError(NrsaError):
    """Results cannot be written or read: a full disk, a locked folder, a damaged store."""


class FileInUse(StorageError):
    """Another program holds a file open, which on Windows keeps it from being replaced."""


class InputWarning(UserWarning):
    """Input is used as it stands, but may not say what was meant."""


class Exhausted(NrsaError):
    """Every point of the grid has been asked for."""


def caution(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def unknown(kind: str, name: object, known: Iterable[str], remedy: str = "") -> InputError:
    """Returns the error for a name that is not among `known`, with the nearest match."""
    from difflib import get_close_matches

    names = list(known)
    folded = {one.lower(): one for one in names}
    close = get_close_matches(str(name).lower(), folded, n=1)
    guess = f" Did you mean '{folded[close[0]]}'?" if close else ""
    remedy = remedy or f"Choose from: {', '.join(names)}."
    return InputError(f"unknown {kind} '{name}'.{guess} {remedy}")


class Stopped(NrsaError):
    """The run is ending, so the work in hand has no result."""
