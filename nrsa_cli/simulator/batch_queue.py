"""Asks a batch queue about a call's job, and cancels it.

Not knowing is not the same as dead. A list that fails, or that has never shown such a job, proves nothing.
"""

import math
import os
import re
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from nrsa_cli.common.system import host
from nrsa_cli.common.text import program_text

if TYPE_CHECKING:
    from nrsa_cli.simulator.function import Queue

_QUEUE_TIMEOUT_SECONDS = 60  # for one command of the queue's


_FIRST_PAUSE_SECONDS = 0.25  # until a list has shown the job, the pauses double from this
_LISTS_BEFORE_DOUBT = 5


class JobWatch:
    """Asks a queue, now and then, whether it still has one job.

    `proof` is a file that exists once the queue's list has shown a job like this one. Only from then on does
    a job's absence count, since the list may leave out a hidden partition, or cut ids short.
    """

    def __init__(self, queue: Queue, job: str, proof: Path) -> None:
        self._queue, self._job, self._proof = queue, job, proof
        self._next_at, self._pause = time.monotonic(), _FIRST_PAUSE_SECONDS
        self._was_seen, self._lists, self._absences, self._gone_at = False, 0, 0, math.inf
        self._fault = ""  # of the latest list

    def seconds_gone(self, folder: Path) -> float:
        """Returns for how long the job has been gone, or −inf. It takes two lists in a row to tell."""
        if self._queue.list and time.monotonic() >= self._next_at:
            self._look(folder)
            self._pause = self._queue.every if self._was_seen else min(2 * self._pause, self._queue.every)
            self._next_at, self._lists = time.monotonic() + self._pause, self._lists + 1
        return time.monotonic() - self._gone_at if self._absences >= 2 else -math.inf

    def _look(self, folder: Path) -> None:
        try:
            listed = _run_queue_command(self._queue.list, self._job, folder).splitlines()
        except OSError as error:
            self._fault, self._absences = f" It fails: {error}.", 0
            return
        own = [line for line in listed if re.search(rf"(?<![^\W_]){re.escape(self._job)}(?![^\W_])", line)]
        if own and not self._was_seen:
            self._was_seen = True
            with suppress(OSError):
                self._proof.touch()
        is_alive = any(not (self._queue.ended and re.search(self._queue.ended, f"{line}\n")) for line in own)
        if is_alive or not (self._was_seen or self._proof.exists()):
            self._absences = 0
        else:
            self._gone_at = self._gone_at if self._absences else time.monotonic()
            self._absences += 1

    @property
    def doubt(self) -> str | None:
        """Says so if the lists tell nothing about the job."""
        if self._lists < _LISTS_BEFORE_DOUBT or self._was_seen or self._proof.exists():
            return None
        return (
            "the queue's 'list' has never shown a job's id, so a dead job is awaited until the "
            f"'timeout'.{self._fault} Check that it lists all your jobs, with their ids as 'id' finds them."
        )


def job_id(queue: Queue, printed: str) -> str | None:
    """Returns the last job id that was printed, since the last job of a chain writes the file."""
    found = [match[1] for match in re.finditer(queue.id, printed, re.MULTILINE) if match[1]]
    return found[-1].strip() if found else None


def _run_queue_command(command: Sequence[str], job: str, folder: Path) -> str:
    """Runs a queue's command and returns what it prints. Raises OSError with the reason if it fails."""
    line = [word.replace("{id}", job) for word in command]
    with Path(os.devnull).open("rb") as nothing:
        process = host.start_program(line, folder, nothing, None)
    try:
        printed, errors = process.communicate(timeout=_QUEUE_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        raise OSError(f"{line[0]} gave no answer") from None
    if process.returncode:
        raise OSError(
            f"{line[0]} exited with status {process.returncode}: {program_text(errors).strip():.200}"
        )
    return program_text(printed)


def cancel_job(queue: Queue | None, job: str | None, folder: Path) -> str | None:
    """Cancels the job. Returns why it may still run, or None on success."""
    if queue is None or not queue.cancel or job is None:
        return "the config has no 'cancel' under 'queue'"
    try:
        _run_queue_command(queue.cancel, job, folder)
    except OSError as error:
        return str(error)
    return None
