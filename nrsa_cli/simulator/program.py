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

_LONGEST_POLL_SECONDS = 1.0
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


def _processes_in(work: Path) -> Iterator[psutil.Process]:
    import psutil

    work = work.resolve()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid != os.getpid() and Path(process.cwd()).is_relative_to(work):
                yield process


def has_process(work: Path) -> bool:
    """Whether a process works in this folder, apart from somebody who looks into it from a shell."""
    import psutil

    for process in _processes_in(work):
        with suppress(psutil.Error, OSError):
            if not host.is_interactive(process):
                return True
    return False


class AwaitedFiles:
    """Says when the files of a call can be read, once its commands have ended.

    A shared disk may show a file late, and in another order than it was written. So after `wait_for`, the
    files of the outputs get `latency` seconds to appear.
    """

    def __init__(self, work: Path, wait_for: str | None, outputs: Sequence[str], latency: float) -> None:
        self._work, self._wait_for, self._outputs, self._latency = work, wait_for, outputs, latency
        self._ended_at: float | None = None

    @property
    def has_ended(self) -> bool:
        if self._ended_at is None and (
            not self._wait_for or work_folder.is_written(self._work, self._wait_for)
        ):
            self._ended_at = time.monotonic()
        return self._ended_at is not None

    @property
    def are_all_there(self) -> bool:
        files = (work_folder.written_file(self._work, name) for name in self._outputs)
        return self.has_ended and all(file and file.stat().st_size for file in files)

    @property
    def are_due(self) -> bool:
        """Whether all are there, or it is too late for the others."""
        is_late = self.has_ended and time.monotonic() >= (self._ended_at or 0.0) + self._latency
        return is_late or self.are_all_there


def poll_pause(started: float) -> None:
    """Sleeps a little, and longer as the wait since `started` grows."""
    time.sleep(min(0.01 + 0.05 * (time.monotonic() - started), _LONGEST_POLL_SECONDS))


def are_complete(work: Path, names: Sequence[str]) -> bool:
    """Whether these files stay the same for a moment, and no process in the folder is writing to them."""
    before = _stamps(work, names)
    time.sleep(_QUIET_SECONDS)
    return not host.is_being_written(list(before), _processes_in(work)) and _stamps(work, names) == before


def _stamps(work: Path, names: Sequence[str]) -> dict[Path, str]:
    files = (work_folder.written_file(work, name) for name in names)
    return {file: stamp_of(file) for file in files if file}
