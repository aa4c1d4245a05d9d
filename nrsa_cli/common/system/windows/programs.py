"""Finds and starts users' programs. Windows itself would look neither in their folder nor in their PATH."""

import _winapi
import errno
import msvcrt
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import IO

# Starts a batch file so that its arguments stay text.
#
# cmd.exe reads the whole line first. It takes & | < > ^ for its own outside of quotes, and % even inside
# them.

ENDINGS = (".bat", ".cmd")
_PLAIN = re.compile(r"[\w#$*+\-./:?@\\]+")
_PERCENT = "NRSA_PERCENT"  # a variable that holds the sign: cmd.exe does not read again what it has filled in
_LONGEST_LINE = 8191


def quoted(word: str) -> str:
    """A number stays bare, so that %1 can be used as it is."""
    if _PLAIN.fullmatch(word):
        return word
    # A doubled quote keeps cmd.exe inside the quotes, and a program that gets it from %1 reads it as one.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'


def start(
    words: Sequence[str], folder: Path, stdin: IO[bytes] | int, env: dict[str, str]
) -> subprocess.Popen[bytes]:
    """Raises OSError where the text could not arrive as it is."""
    if any("\n" in word or "\r" in word for word in words):
        raise OSError(errno.EINVAL, "a batch file cannot be given a line break. Put the text in a template")
    if str(folder.absolute()).startswith("\\\\"):  # cmd.exe would run it in C:\Windows
        raise OSError(errno.EINVAL, "a batch file cannot run in a network folder. Give that a drive letter")
    if any("%" in word for word in words) and not _keeps_percent_signs():
        raise OSError(errno.EINVAL, "this cmd.exe changes a % in an argument. Put the text in a template")
    return _start(words, folder, stdin, env)


def _start(
    words: Sequence[str], folder: Path, stdin: IO[bytes] | int, env: dict[str, str]
) -> subprocess.Popen[bytes]:
    shell = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    text = " ".join([f'"{words[0]}"', *map(quoted, words[1:])]).replace("%", f"%{_PERCENT}%")
    line = f'"{shell}" /d /e:on /v:off /s /c "{text}"'  # no AutoRun, and no meaning for !
    if len(line) > _LONGEST_LINE:
        raise OSError(errno.E2BIG, f"a batch file takes {_LONGEST_LINE:,} characters at most. Use a template")
    pipe = subprocess.PIPE
    return subprocess.Popen(
        line, cwd=folder, env=env | {_PERCENT: "%"}, stdin=stdin, stdout=pipe, stderr=pipe
    )


@cache
def _keeps_percent_signs() -> bool:
    """That of Wine 8 reads an argument a second time."""
    sample = "5%"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (script := Path(folder, "echo.bat")).write_text("@echo %1\n", encoding="ascii")
        printed, _ = _start(
            [str(script), sample], script.parent, subprocess.DEVNULL, dict(os.environ)
        ).communicate()
    return printed.strip() == quoted(sample).encode()


assert sys.platform == "win32"

_ENDINGS = (".com", ".exe", *ENDINGS)  # that may be left out
_SCRIPTS = (*ENDINGS, ".ps1", ".vbs")
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.0005, 0.02


def split_command(line: str) -> list[str]:
    """Quotes group words as they do elsewhere, but a backslash is only a backslash."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    words = list(lexer)
    if words and Path(words[0]).is_absolute():  # C:\Program Files\… is often written without quotes
        for count in range(1, len(words) + 1):
            if _with_ending(Path(program := " ".join(words[:count]))):
                return [program, *words[count:]]
    return words


def join_command(words: Sequence[str]) -> str:
    return " ".join(map(quoted, words))


def program_name(program: str) -> str:
    name = Path(program).name
    name = name[:-4] if name.lower().endswith(".exe") else name
    return "python" if name.lower() in ("py", "python", "pythonw") else name


def is_script(path: Path) -> bool:
    return path.suffix.lower() in _SCRIPTS


def _with_ending(path: Path) -> Path | None:
    """The file of that name, if it can be run."""
    is_complete = path.suffix.lower() in (*_ENDINGS, ".py")
    names = [str(path)] if is_complete else [f"{path}{ending}" for ending in _ENDINGS]
    return next((Path(name) for name in names if os.path.isfile(name)), None)  # noqa: PTH113


def _is_document(path: Path) -> bool:
    """Such as a script that needs its interpreter."""
    return bool(path.suffix) and os.path.isfile(path)  # noqa: PTH113


def _has_folder(program: str) -> bool:
    return Path(program).name != program


def program_file(program: str, folder: Path) -> str | None:
    """As at the prompt, a bare name is first looked for in the working folder."""
    if found := _with_ending(Path(os.path.normpath(folder / program))):
        return program + found.name[len(Path(program).name) :]
    return program if _has_folder(program) or _is_document(folder / program) else None


def _find(program: str, folder: Path, search_path: str | None) -> Path | None:
    if name := program_file(program, folder):
        return _with_ending(Path(os.path.normpath(folder.absolute() / name)))
    places = [folder.absolute() / place.strip('"') for place in (search_path or "").split(";") if place]
    if program == "python3":
        return _python(places)
    return next(filter(None, (_with_ending(place / program) for place in places)), None)


def _python(places: Sequence[Path]) -> Path:
    """The first Python 3 among them, or else the one that runs nrsa.

    Few installations have a python3.exe, and the one in WindowsApps mostly just opens the Microsoft Store.
    """
    for place in (place for place in places if place.name.lower() != "windowsapps"):
        marks = place / "python3.dll", place.parent / "pyvenv.cfg"
        names = ("python3", "python") if any(map(os.path.isfile, marks)) else ("python3",)
        for name in names:
            if found := _with_ending(place / name):
                return found
    return Path(sys.executable)


def can_run(program: str, folder: Path, search_path: str | None) -> bool:
    return _find(program, folder, search_path) is not None


def how_to_make_runnable() -> str:
    return (
        "Check its path. A file that is no .exe, .bat, .cmd or .py needs its interpreter before it, and a "
        "word such as echo or copy belongs in a batch file."
    )


def variable_name(name: str) -> str:
    return name.upper()


def start_program(
    line: Sequence[str], folder: Path, stdin: IO[bytes], env: dict[str, str] | None
) -> subprocess.Popen[bytes]:
    env = {"PYTHONIOENCODING": "utf-8", **(env or os.environ)}  # or a script's print("≤") fails in a pipe
    if (program := _find(line[0], folder, env.get("PATH"))) is None:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), line[0])
    words = [str(program), *line[1:]]
    if program.suffix.lower() == ".py":
        return start_program(["python3", *words], folder, stdin, env)
    if program.suffix.lower() in ENDINGS:
        return start(words, folder, stdin, env)
    pipe = subprocess.PIPE
    return subprocess.Popen(words, cwd=folder, env=env, stdin=stdin, stdout=pipe, stderr=pipe)


def readable(pipes: Sequence[IO[bytes]], seconds: float) -> list[IO[bytes]]:
    """Such pipes cannot be waited for, only looked into."""
    deadline, pause = time.perf_counter() + seconds, _SHORTEST_PAUSE
    while not (ready := list(filter(_is_readable, pipes))) and time.perf_counter() < deadline:
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
    return ready


def _is_readable(pipe: IO[bytes]) -> bool:
    try:
        return bool(_winapi.PeekNamedPipe(msvcrt.get_osfhandle(pipe.fileno()))[0])
    except BrokenPipeError:
        return True
