"""Worker processes, as their parent sees them.

A pool from the standard library or loky cannot end one task with all its children, breaks as a whole when
one worker dies, and leaves its workers running if the parent is killed. These can, and do not.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from multiprocessing import Pipe
from typing import Any

from nrsa_cli.errors import NrsaError

_BOOT = "import sys; sys.path[:] = sys.argv[3:]; from nrsa_cli.experiments.worker import serve; serve()"
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerDied(NrsaError):
    def __init__(self, message: str, crashed: bool = False) -> None:
        super().__init__(message)
        self.crashed = crashed  # by its own fault, and not by a signal from outside


class Worker:
    """Runs worker.py in a session of its own. `single_threaded` keeps numerical libraries to one core."""

    def __init__(self, single_threaded: bool) -> None:
        self._connection, theirs = Pipe()
        lifeline, self._lifeline = os.pipe()  # nothing is written: it closes when this process ends
        options = ["-X", "utf8"] if sys.flags.utf8_mode else []
        paths = [os.path.abspath(path) for path in sys.path]  # noqa: PTH100
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-u", *options, "-c", _BOOT, str(theirs.fileno()), str(lifeline), *paths],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what users' code prints must not land among the tables
                pass_fds=(theirs.fileno(), lifeline),
                start_new_session=True,
                env={**_ONE_THREAD, **os.environ} if single_threaded else None,
            )
        finally:
            theirs.close()
            os.close(lifeline)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, *message: Any) -> None:
        try:
            self._connection.send(message)
        except OSError:
            raise self._death() from None

    def receive(self, timeout: float | None = None) -> Any:
        """The next message. Raises TimeoutError or WorkerDied."""
        deadline = time.monotonic() + (timeout or float("inf"))
        try:
            # In steps, since a child of a dead worker may hold the pipe open.
            while not self._connection.poll(min(0.5, max(deadline - time.monotonic(), 0))):
                if not self.alive and not self._connection.poll():
                    raise EOFError
                if time.monotonic() >= deadline:
                    break
            else:
                return self._connection.recv()
        except (EOFError, OSError):
            raise self._death() from None
        raise TimeoutError

    def _death(self) -> WorkerDied:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.kill()
        code = self._process.returncode
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"
        return WorkerDied(f"the worker process died ({cause})", crashed=-code in _CRASHES)

    def kill(self) -> None:
        """Ends the worker and all that it started. Any thread may call this."""
        if self.alive:
            kill_family(self._process.pid)
        self._process.wait()

    def close(self, grace: float = 0.0) -> None:
        """With a grace period the worker leaves by itself, so that users' files are flushed."""
        self._connection.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)
        self.kill()
        os.close(self._lifeline)


def kill_family(leader: int) -> None:
    """The leader's process group, and any descendant that has left it."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(leader).children(recursive=True):
            if child.pid != os.getpid():
                with contextlib.suppress(psutil.Error):
                    child.kill()
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)
