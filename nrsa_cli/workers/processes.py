"""Worker processes as their parent sees them, and one call within its time-outs. This imports no NumPy."""

import contextlib
import errno
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nrsa_cli.common.system import host
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.values import FAILED, KILLED
from nrsa_cli.store.connection import too_many_files
from nrsa_cli.workers import messages

if TYPE_CHECKING:
    from nrsa_cli.simulator.evaluator import CallSpec

_BOOT = "import sys; sys.path[:] = sys.argv[1:-1]; from nrsa_cli.workers.worker import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerDied(NrsaError):
    def __init__(self, exit_code: int) -> None:
        super().__init__(exit_code)
        self.exit_code = exit_code  # negative for a signal

    def __str__(self) -> str:
        code = self.exit_code
        cause = f"{'signal' if code < 0 else 'exit status'} {host.exit_in_words(code)}"
        return f"the worker process died ({cause})"


class Relay:
    """Passes what users' code prints on to standard error, where it does not land among the tables.

    If our own terminal or pipe goes away the text is dropped, and no `print` in an objective fails.
    """

    def __init__(self, is_silent: bool = False) -> None:
        self._is_silent = is_silent
        self._source, self.inlet = os.pipe()
        self._thread = threading.Thread(target=self._copy, daemon=True)
        self._thread.start()

    def _copy(self) -> None:
        while chunk := os.read(self._source, 1 << 16):
            if self._is_silent:
                continue
            # Unlike os.write, this shows UTF-8 rightly on a console of Windows.
            with contextlib.suppress(OSError), open(2, "wb", closefd=False) as errors:
                errors.write(chunk)
        os.close(self._source)

    def close(self) -> None:
        os.close(self.inlet)
        self._thread.join(0.5)


class WorkerProcess:
    """Runs worker.py as the root of a process tree.

    `single_threaded` keeps numerical libraries to one core.
    """

    def __init__(self, relay: Relay, single_threaded: bool) -> None:
        self._killing, self._is_killed = threading.Lock(), False
        options = ["-X", "utf8"] if sys.flags.utf8_mode else []
        paths = [os.path.abspath(path) for path in sys.path]  # noqa: PTH100
        env = {**_ONE_THREAD, **os.environ} if single_threaded else None
        try:
            self._tree = host.start_tree(["-u", *options, "-c", _BOOT, *paths], relay.inlet, env)
        except OSError as error:
            raise too_many_files() if error.errno in (errno.EMFILE, errno.ENFILE) else error from None
        self._process, self._connection = self._tree.process, self._tree.connection

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, message: object) -> None:
        try:
            self._connection.send(message)
        except OSError:
            raise self._death() from None

    def receive(self, timeout: float | None = None) -> Any:
        """Returns the next message. Raises TimeoutError or WorkerDied."""
        deadline = time.monotonic() + (timeout or math.inf)
        try:
            if self._has_message_by(deadline):
                return self._connection.recv()
        except EOFError, OSError:
            raise self._death() from None
        raise TimeoutError

    def _has_message_by(self, deadline: float) -> bool:
        # In steps, since a child of a dead worker may hold the pipe open.
        while not self._connection.poll(min(0.5, max(deadline - time.monotonic(), 0))):
            if not self.alive and not self._connection.poll():
                raise EOFError
            if time.monotonic() >= deadline:
                return False
        return True

    def _death(self) -> WorkerDied:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.kill()
        return WorkerDied(self._process.returncode)

    def kill(self) -> None:
        """Ends the worker and all that it started. Any thread may call this."""
        with self._killing:
            if not self._is_killed:  # by a second kill, another process could have the same id
                self._tree.kill()
                self._is_killed = True
        self._process.wait()

    def hang_up(self) -> None:
        """Closes the connection. The worker then exits by itself, so that users' files are flushed."""
        self._connection.close()

    def close(self, grace: float = 0.0) -> None:
        if grace:
            self.hang_up()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(grace)
        self.kill()
        self.hang_up()
        self._tree.release()


# Sees one call through a worker process, within its time-outs. This imports no NumPy.


def overall_time_out(spec: CallSpec) -> str:
    """Returns the failure reason of a call that exceeds the function's `timeout`."""
    return f"timed out after {spec.timeout or 0:g} s"


def call_in(
    worker: WorkerProcess,
    spec: CallSpec,
    given: CallInput,
    work: Path | None,
    answer: Callable[[float], Any],
) -> Call:
    """Makes one call in a worker. Raises TimeoutError with the reason.

    `answer` waits a given number of seconds for the worker's next message. A step's own time-out applies in
    addition to that of the whole call.
    """
    worker.send(messages.MakeCall(given, work))
    code, deadline = spec.code, time.monotonic() + (spec.timeout or math.inf)
    limit, reason = deadline, overall_time_out(spec)
    while True:
        try:
            message = answer(max(limit - time.monotonic(), 1e-6))
        except TimeoutError:
            raise TimeoutError(reason) from None
        if isinstance(message, messages.CallDone):
            return message.call
        limit, reason = deadline, f"{overall_time_out(spec)}, in {code.step_name(message.number)}"
        own = code.steps[message.number].timeout if message.number < len(code.steps) else None
        if own and time.monotonic() + own < deadline:
            limit, reason = time.monotonic() + own, code.timed_out(message.number)


def status_after_death(exit_code: int) -> str:
    """Returns FAILED for an exit or a crash, and KILLED for a kill from outside, as for lack of memory."""
    return KILLED if host.was_ended_from_outside(exit_code) else FAILED
