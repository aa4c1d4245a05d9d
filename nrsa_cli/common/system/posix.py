"""Linux, macOS and their kin. A tree of processes is a session, and a lock is `flock`."""

import errno
import fcntl
import os
import select
import selectors
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event
from types import ModuleType
from typing import IO, TYPE_CHECKING, Any

from nrsa_cli.common.system.interface import NO_LOCKS

if TYPE_CHECKING:
    from psutil import Process

assert sys.platform != "win32"

_ROUNDS = 20  # a process may fork while it is being killed
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish")
_FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


class _Session:
    def __init__(self, arguments: Sequence[str], output: int, env: dict[str, str] | None) -> None:
        from multiprocessing import Pipe

        with ExitStack() as theirs:
            connection, their_end = Pipe()
            theirs.callback(their_end.close)
            lifeline, self._lifeline = os.pipe()  # nothing is written: it closes when this process ends
            theirs.callback(os.close, lifeline)
            self.connection: Any = connection
            self.process = subprocess.Popen(
                [sys.executable, *arguments, f"{their_end.fileno()},{lifeline}"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=(their_end.fileno(), lifeline),
                start_new_session=True,
                env=env,
            )

    def kill(self) -> None:
        _kill_session(self.process.pid)

    def release(self) -> None:
        os.close(self._lifeline)


def start_tree(arguments: Sequence[str], output: int, env: dict[str, str] | None) -> _Session:
    return _Session(arguments, output, env)


def join_parent(argument: str) -> Any:
    from multiprocessing.connection import Connection

    channel, lifeline = map(int, argument.split(","))
    _guard(channel, lifeline)
    os.set_inheritable(channel, False)
    return Connection(channel)


def _guard(channel: int, lifeline: int) -> None:
    """Leaves a process that ends this session once the parent is gone, whatever the worker is busy with.

    It is forked twice, so that it is no child of the worker: an objective may wait for all its children.
    """
    leader = os.getpid()
    if (middle := os.fork()) == 0:
        os.setpgid(0, 0)
        if os.fork() == 0:
            for descriptor in (channel, 1, 2):
                os.close(descriptor)
            os.read(lifeline, 1)
            _kill_session(leader)
        os._exit(0)
    os.waitpid(middle, 0)
    os.close(lifeline)


def _kill_session(leader: int) -> None:
    """Kills every process of the leader's session, and any descendant that has left it, but the caller."""
    _signal_group(leader, signal.SIGSTOP)
    try:
        with suppress(OSError):
            _kill_members(leader)
    finally:
        # Listing processes opens files, and so fails at the limit of those. The leader must not stay stopped.
        _signal_group(leader, signal.SIGKILL)


def _signal_group(leader: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, number)


def _kill_members(leader: int) -> None:
    import psutil

    for _ in range(_ROUNDS):
        members = _living_members(leader, psutil)
        if not members:
            return
        for pid in sorted(members, key=lambda pid: pid != leader):
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)


def _living_members(leader: int, psutil: ModuleType) -> set[int]:
    members = set()
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                members.add(pid)
    members.discard(os.getpid())
    for pid in list(members):
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if pid == leader or process.ppid() not in members:
                members.update(child.pid for child in process.children(recursive=True))
    return members


def start_detached(
    arguments: Sequence[str], given: bytes, output: IO[bytes], folder: Path, lock: int
) -> None:
    subprocess.run(
        [sys.executable, *arguments],
        input=given,
        stdout=output,
        stderr=output,
        cwd=folder,
        pass_fds=[lock],
        start_new_session=True,
    )


def leave_parent() -> None:
    if os.fork():
        os._exit(0)


def was_ended_from_outside(exit_code: int) -> bool:
    return -exit_code in _FROM_OUTSIDE


def exit_in_words(exit_code: int) -> str:
    return f"{-exit_code}, {signal.strsignal(-exit_code)}" if exit_code < 0 else str(exit_code)


def is_interactive(process: Process) -> bool:
    """A terminal alone does not tell, since screen and tmux give one to any program."""
    terminal = process.terminal()
    return bool(terminal) and any(
        _is_shell_without_task(one.cmdline())
        for one in (process, *process.parents())
        if one.terminal() == terminal
    )


def _is_shell_without_task(line: list[str]) -> bool:
    is_shell = bool(line) and Path(line[0]).name.lstrip("-") in _SHELLS
    return is_shell and all(word.startswith("--") or word in ("-i", "-l", "-il", "-li") for word in line[1:])


@contextmanager
def on_request_to_end(stop: Event) -> Iterator[None]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_IGN if stop.is_set() else handler)


def is_output_gone(error: OSError) -> bool:
    if not hasattr(select, "poll"):  # as in some builds for macOS
        return isinstance(error, BrokenPipeError)
    streams = select.poll()
    for descriptor in (1, 2):
        streams.register(descriptor, select.POLLERR | select.POLLHUP)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in streams.poll(0))


def split_command(line: str) -> list[str]:
    return shlex.split(line)


def join_command(words: Sequence[str]) -> str:
    return shlex.join(words)


def program_name(program: str) -> str:
    return Path(program).name


def is_script(path: Path) -> bool:
    return False


def program_file(program: str, folder: Path) -> str | None:
    return program if "/" in program else None


def can_run(program: str, folder: Path, search_path: str | None) -> bool:
    if "/" in program:
        return bool(shutil.which(folder / program))
    return bool(shutil.which(program, path=search_path))


def how_to_make_runnable() -> str:
    return "Check its path, and make it executable (chmod +x)."


def variable_name(name: str) -> str:
    return name


def start_program(
    line: Sequence[str], folder: Path, stdin: IO[bytes], env: dict[str, str] | None
) -> subprocess.Popen[bytes]:
    pipe = subprocess.PIPE
    return subprocess.Popen(line, cwd=folder, env=env, stdin=stdin, stdout=pipe, stderr=pipe)


def readable(pipes: Sequence[IO[bytes]], seconds: float) -> list[IO[bytes]]:
    with selectors.DefaultSelector() as selector:
        for pipe in pipes:
            selector.register(pipe, selectors.EVENT_READ, pipe)
        return [key.data for key, _ in selector.select(seconds)]


def code_pages(is_printed: bool) -> list[str]:
    return ["cp1252"]


def lock(path: Path, wait: bool = True) -> int:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError as error:
        if error.errno not in (errno.ENOENT, *NO_LOCKS):  # where there are no locks, nobody holds one
            raise
    return False


def is_being_written(files: Sequence[Path], processes: Iterable[Process]) -> bool:
    import psutil

    paths = {str(file.resolve()) for file in files}
    for process in processes:
        with suppress(psutil.Error, OSError):
            # macOS does not tell the mode, so there any open file counts.
            if any(one.path in paths and getattr(one, "mode", "w") != "r" for one in process.open_files()):
                return True
    return False


def file_in_use(error: BaseException) -> str | None:
    return None


def is_own(path: Path) -> bool:
    return path.stat().st_uid == os.geteuid() and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)


def link(source: Path, link: Path) -> None:
    link.symlink_to(source)


def remove_tree(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def fault_of_name(name: str) -> str | None:
    return None
