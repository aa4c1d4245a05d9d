"""The console: its events, its code pages, and who sits at one."""

import _winapi
import codecs
import errno
import msvcrt
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

from nrsa_cli.common.system.windows import kernel32

if TYPE_CHECKING:
    from psutil import Process

assert sys.platform == "win32"

_LAST_EVENTS = (2, 5, 6)  # the console is closed, the user logs off, Windows shuts down
_LAST_SECONDS = 20.0  # more than Windows grants after one of those
_SHELLS = ("cmd", "powershell", "pwsh", "bash")
_WITH_A_TASK = ("/c", "-c", "-command", "-file", "-encodedcommand")
_handlers: list[Any] = []  # Windows may call one for as long as the process lives


@contextmanager
def on_request_to_end(stop: Event) -> Iterator[None]:
    def hold_off_the_end(event: int) -> bool:
        """Windows ends the process when this returns. It runs in a thread, so the run can wind down."""
        if event not in _LAST_EVENTS:
            return False
        stop.set()
        time.sleep(_LAST_SECONDS)
        return True

    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    _handlers.append(own := kernel32.ConsoleHandler(hold_off_the_end))
    kernel32.set_console_handler(own, True)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_IGN if stop.is_set() else handler)
        if not stop.is_set():  # or else this could wait for the handler
            kernel32.set_console_handler(own, False)


def is_output_gone(error: OSError) -> bool:
    """Writing to a pipe that has lost its reader is an "invalid argument" here."""
    if error.errno not in (errno.EINVAL, errno.EPIPE) or error.filename:
        return False
    try:
        for descriptor in (1, 2):
            _winapi.WriteFile(msvcrt.get_osfhandle(descriptor), b"")
    except OSError:
        return True
    return False


def is_interactive(process: Process) -> bool:
    program, *arguments = [word.lower() for word in process.cmdline()] or [""]
    has_task = any(word in _WITH_A_TASK or word.endswith((".ps1", ".sh")) for word in arguments)
    return Path(program).stem in _SHELLS and not has_task


def code_pages(is_printed: bool) -> list[str]:
    """Batch files and console programs use the console's, and most others the ANSI code page."""
    console, ansi = kernel32.console_code_page() or kernel32.oem_code_page(), kernel32.ansi_code_page()
    names = []
    for number in (console, ansi) if is_printed else (ansi, console):
        with suppress(LookupError):
            names.append(codecs.lookup(f"cp{number}").name)
    return [name for name in dict.fromkeys(names) if name != "utf-8"] or ["cp1252"]
