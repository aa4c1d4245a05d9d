"""Tells the user that nrsa is waiting for the compiler. This module does not import the compiler."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

MESSAGE = "Compiling. The machine code is kept for later runs, and no timing includes this."
_QUIET_SECONDS = 2.0


def _print_once() -> None:
    with contextlib.suppress(OSError, ValueError):
        print("nrsa is compiling this algorithm. The machine code is kept for later runs.", file=sys.stderr)


class _Notice:
    announce: Callable[[], None] = staticmethod(_print_once)
    quiet_seconds = _QUIET_SECONDS  # how much longer compiling may take before the notice is given
    is_given = False


def announce_with(announce: Callable[[], None]) -> None:
    """Sets the function that is called as soon as compiling begins."""
    _Notice.announce, _Notice.quiet_seconds, _Notice.is_given = announce, 0.0, False


def _give() -> None:
    if not _Notice.is_given:
        _Notice.is_given = True
        _Notice.announce()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    timer, started = threading.Timer(_Notice.quiet_seconds, _give), time.monotonic()
    timer.daemon = True
    if _Notice.quiet_seconds > 0:
        timer.start()
    else:
        _give()
    try:
        yield
    finally:
        timer.cancel()
        _Notice.quiet_seconds -= time.monotonic() - started
