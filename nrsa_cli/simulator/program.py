"""Runs an external program and takes what it prints, and tells when the work that it left behind is done."""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

from nrsa_cli.common import limits
from nrsa_cli.common.system import host
from nrsa_cli.common.user_code import stamp_of
from nrsa_cli.problems.call import marked_text
from nrsa_cli.simulator import work_folder

if TYPE_CHECKING:
    import psutil

_CHUNK = 1 << 16
_POLL_SECONDS = 0.05

_QUIET_SECONDS = 0.5  # for which a call's files must stay the same before they are read


class ProgramResult(NamedTuple):
    status: int  # negative if a signal ended it
    printed: str
    errors: str


def run_program(
    line: Sequence[str], folder: Path, stdin: Path | None = None, env: dict[str, str] | None = None
) -> ProgramResult:
    """Runs a program, with pipes that a full disk cannot cut off. Raises OSError if it cannot start."""
    with (stdin or Path(os.devnull)).open("rb") as source:
        process = host.start_program(line, folder, source, env)
    assert process.stdout is not None
    assert process.stderr is not None
    received = {process.stdout: bytearray(), process.stderr: bytearray()}
    while not all(stream.closed for stream in received) and process.poll() is None:
        _read_ready(received, _POLL_SECONDS)
    for _ in range(32):  # more than a pipe holds; a child that outlives the program may never stop
        if not _read_ready(received, 0):
            break
    for stream in received:
        if not stream.closed:
            threading.Thread(target=_discard, args=(stream,), daemon=True).start()
    printed, errors = (marked_text(bytes(content)) for content in received.values())
    return ProgramResult(process.wait(), printed, errors)


def _read_ready(received: dict[IO[bytes], bytearray], wait: float) -> bool:
    ready = host.readable([stream for stream in received if not stream.closed], wait)
    for stream in ready:
        content = received[stream]
        if chunk := os.read(stream.fileno(), _CHUNK):
            content += chunk
            del content[: -limits.OUTPUT_BYTES]
        else:
            stream.close()
    return bool(ready)


def _discard(stream: IO[bytes]) -> None:
    with stream:
        while os.read(stream.fileno(), _CHUNK):
            pass


def _processes_in(work: Path) -> Iterator["psutil.Process"]:
    """Yields the processes that work in this folder, except for a shell that somebody has opened there."""
    import psutil

    work = work.resolve()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if (
                process.pid != os.getpid()
                and Path(process.cwd()).is_relative_to(work)
                and not host.is_interactive(process)
            ):
                yield process


def has_process(work: Path) -> bool:
    return next(_processes_in(work), None) is not None


def are_complete(work: Path, names: Sequence[str]) -> bool:
    """Whether these files stay the same for a moment, and no process in the folder is writing to them."""
    before = _stamps(work, names)
    time.sleep(_QUIET_SECONDS)
    return not host.is_being_written(list(before), _processes_in(work)) and _stamps(work, names) == before


def _stamps(work: Path, names: Sequence[str]) -> dict[Path, str]:
    files = (work_folder.written_file(work, name) for name in names)
    return {file: stamp_of(file) for file in files if file}
