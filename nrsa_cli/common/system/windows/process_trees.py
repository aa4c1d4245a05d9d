"""Workers and keepers. Each has a hidden console of its own, which the user's Ctrl-C does not reach."""

import _winapi
import ctypes
import io
import msvcrt
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from nrsa_cli.common.system.windows import kernel32

assert sys.platform == "win32"

_DYING_SECONDS = 5.0
_CONTROL_C = 0xC000013A
_FROM_OUTSIDE = {
    _CONTROL_C: "Ctrl-C or a closed console",
    0x40010004: "Windows is shutting down",
    0xC000026B: "the user is logging off",
}
_CRASHES = {
    0xC0000005: "an access violation",
    0xC0000017: "no memory",
    0xC000001D: "an illegal instruction",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000135: "a DLL was not found",
    0xC0000409: "an abort",
}
# It ends at once. So `taskkill /T`, which follows living parents, finds no way from nrsa to the keeper.
_GO_BETWEEN = (
    "import subprocess, sys; "
    "subprocess.Popen([sys.executable, *sys.argv[1:]], stdin=0, stdout=1, stderr=2, close_fds=False)"
)


class _Job:
    """Only this process has a handle of the job, and Windows ends a job whose last handle is closed."""

    def __init__(self, arguments: Sequence[str], output: int, env: dict[str, str] | None) -> None:
        from multiprocessing import Pipe

        with ExitStack() as on_failure:
            self._job = kernel32.create_job(None, None)
            on_failure.callback(self.release)
            limits = kernel32.JobLimits(flags=kernel32.JobLimits.KILL_ON_CLOSE)
            kernel32.set_job(self._job, limits.CLASS, ctypes.byref(limits), ctypes.sizeof(limits))
            connection, their_end = Pipe()
            self.connection: Any = connection
            with their_end:
                self.process = subprocess.Popen(
                    [_real_python(), *arguments, str(their_end.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=_with_virtual_environment(env),
                    startupinfo=_inheriting(their_end.fileno()),
                    creationflags=subprocess.CREATE_NO_WINDOW,
                )
            on_failure.callback(self.process.kill)
            self._take_in(self.process.pid)  # in time, since it starts nothing before its first message
            on_failure.pop_all()

    def _take_in(self, pid: int) -> None:
        handle = _winapi.OpenProcess(_winapi.PROCESS_ALL_ACCESS, False, pid)
        try:
            kernel32.assign_to_job(self._job, handle)
        finally:
            _winapi.CloseHandle(handle)

    def kill(self) -> None:
        """It waits for the processes to go, since their files cannot be removed before."""
        with suppress(OSError):  # it is ending already
            self.process.kill()
        kernel32.terminate_job(self._job, _CONTROL_C)
        deadline = time.monotonic() + _DYING_SECONDS
        while self._active_processes() and time.monotonic() < deadline:
            time.sleep(0.005)

    def _active_processes(self) -> int:
        account = kernel32.JobAccount()
        kernel32.query_job(self._job, account.CLASS, ctypes.byref(account), ctypes.sizeof(account), None)
        return account.active

    def release(self) -> None:
        _winapi.CloseHandle(self._job)


def _real_python() -> str:
    """A virtual environment's python.exe only starts this one, and could do so before it is in the job."""
    return (
        getattr(sys, "_base_executable", sys.executable) if sys.prefix != sys.base_prefix else sys.executable
    )


def _with_virtual_environment(env: dict[str, str] | None) -> dict[str, str] | None:
    """Tells the real Python which environment it serves, as `multiprocessing` does."""
    if _real_python() == sys.executable:
        return env
    return {**(env or os.environ), "__PYVENV_LAUNCHER__": sys.executable}


def _inheriting(handle: int) -> subprocess.STARTUPINFO:
    os.set_handle_inheritable(handle, True)
    return subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})


def start_tree(arguments: Sequence[str], output: int, env: dict[str, str] | None) -> _Job:
    return _Job(arguments, output, env)


def join_parent(argument: str) -> Any:
    from multiprocessing.connection import PipeConnection

    for stream in (sys.stdout, sys.stderr):  # a pipe has the ANSI code page, in which print("≤") fails
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    kernel32.set_error_mode(kernel32.NO_DIALOGS)  # programs inherit this, so a crash waits for no click
    os.set_handle_inheritable(int(argument), False)
    return PipeConnection(int(argument))


def start_detached(
    arguments: Sequence[str], given: bytes, output: IO[bytes], folder: Path, lock: int
) -> None:
    def start(flags: int) -> None:
        subprocess.run(
            [_real_python(), "-I", "-c", _GO_BETWEEN, *arguments],
            input=given,
            stdout=output,
            stderr=output,
            cwd=folder,
            env=_with_virtual_environment(None),
            startupinfo=_inheriting(msvcrt.get_osfhandle(lock)),
            creationflags=subprocess.CREATE_NO_WINDOW | flags,
        )

    try:
        start(subprocess.CREATE_BREAKAWAY_FROM_JOB)
    except PermissionError:  # nrsa is itself in a job that lets no process go
        start(0)


def leave_parent() -> None:
    """The go-between has seen to that."""


def was_ended_from_outside(exit_code: int) -> bool:
    return exit_code in _FROM_OUTSIDE


def exit_in_words(exit_code: int) -> str:
    if meaning := (_FROM_OUTSIDE | _CRASHES).get(exit_code):
        return f"0x{exit_code:08X}, {meaning}"
    return f"0x{exit_code:08X}" if exit_code >> 28 == 0xC else str(ctypes.c_int32(exit_code).value)
