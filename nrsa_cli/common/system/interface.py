"""What nrsa asks of an operating system. `posix.py` and `windows/` each answer all of it."""

import errno
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from threading import Event
from typing import IO, TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from subprocess import Popen

    from psutil import Process

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # the errors of a file system that has none


class ProcessTree(Protocol):
    """A Python process with all that it starts. The tree ends with this process, however that ends."""

    process: Popen[bytes]
    connection: Any  # as from multiprocessing.Pipe

    def kill(self) -> None:
        """Its root goes first, since that could report the half-finished work of a child that it saw die."""

    def release(self) -> None:
        """Frees what is left after `kill`."""


class System(Protocol):
    # Processes

    def start_tree(self, arguments: Sequence[str], output: int, env: dict[str, str] | None) -> ProcessTree:
        """Runs Python, out of the terminal's reach. It gets one more argument, for `join_parent`."""

    def join_parent(self, argument: str) -> Any:
        """In the root of a tree: the other end of its connection."""

    def start_detached(
        self, arguments: Sequence[str], given: bytes, output: IO[bytes], folder: Path, lock: int
    ) -> None:
        """Runs Python so that it outlives this process, and shares its lock. It must call `leave_parent`."""

    def leave_parent(self) -> None:
        """Afterwards this process is no child of nrsa, and is not ended with its children."""

    def was_ended_from_outside(self, exit_code: int) -> bool: ...

    def exit_in_words(self, exit_code: int) -> str:
        """The number, and what it means if the system says so."""

    def is_interactive(self, process: Process) -> bool:
        """Whether a process of psutil's is a person's shell, or was started from one."""

    def on_request_to_end(self, stop: Event) -> AbstractContextManager[None]:
        """Sets `stop` at Ctrl-C, or when the terminal closes. Once it is set, such requests are ignored."""

    def is_output_gone(self, error: OSError) -> bool:
        """Whether the error may come from a standard stream that nobody reads any more."""

    # Users' programs

    def split_command(self, line: str) -> list[str]:
        """Raises ValueError if a quote is not closed."""

    def join_command(self, words: Sequence[str]) -> str:
        """As a person would type it."""

    def program_name(self, program: str) -> str:
        """Without its folder, and as POSIX would spell it."""

    def is_script(self, path: Path) -> bool:
        """Whether it is of a kind that only this system runs."""

    def program_file(self, program: str, folder: Path) -> str | None:
        """The file that is meant, as seen from `folder`. None if the program is looked for in PATH."""

    def can_run(self, program: str, folder: Path, search_path: str | None) -> bool: ...

    def how_to_make_runnable(self) -> str: ...

    def variable_name(self, name: str) -> str:
        """As `os.environ` spells it."""

    def start_program(
        self, line: Sequence[str], folder: Path, stdin: IO[bytes], env: dict[str, str] | None
    ) -> Popen[bytes]:
        """With pipes for its output. Each word reaches it as text. Raises OSError."""

    def readable(self, pipes: Sequence[IO[bytes]], seconds: float) -> list[IO[bytes]]:
        """Those that have data or have ended. It waits for one, so long at most."""

    def code_pages(self, is_printed: bool) -> list[str]:
        """The encodings besides Unicode's in which a program may print or write. The likeliest is first."""

    # Files

    def lock(self, path: Path, wait: bool = True) -> int:
        """The descriptor that holds it. Without `wait`, raises BlockingIOError if another has it.

        The system frees a lock when its holder ends, however it ends. Unlike a process's number, a lock
        cannot come to mean another process.
        """

    def is_locked(self, path: Path) -> bool: ...

    def is_being_written(self, files: Sequence[Path], processes: Iterable[Process]) -> bool:
        """Whether one is open for writing. Where the system must be asked by process, these are asked."""

    def file_in_use(self, error: BaseException) -> str | None:
        """The file that another program holds open, if that is the error's cause."""

    def is_own(self, path: Path) -> bool:
        """Whether this user may write to it and beside it, without locking its owner out."""

    def link(self, source: Path, link: Path) -> None:
        """Makes a file or a folder appear under a second name, if possible without a copy."""

    def remove_tree(self, folder: Path) -> None:
        """As much of it as can be removed."""

    def fault_of_name(self, name: str) -> str | None:
        """Why no file or folder can have this name, which is one part of a path."""
