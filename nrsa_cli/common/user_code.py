"""A user's code: which files it consists of, and a digest of each.

`python_code` and `command_code` build a `UserCode` without running any of it. code_loading.py runs it.
"""

import ast
import os
import re
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from nrsa_cli.common.digests import content_digest, digest
from nrsa_cli.common.files import in_use
from nrsa_cli.common.system import host
from nrsa_cli.errors import InputError

_INTERPRETER = re.compile(
    r"(python|pypy|env|(ba|da|z)?sh|Rscript|julia|octave|node|ruby|perl|lua|java)[\d.]*"
)
_ESCAPED_PATH = re.compile(r"[A-Za-z]:.*[\x07-\x1b\x85\xa0\u2028\u2029]")  # as "C:\temp" is
_HOME = re.compile(rf"~[\w.-]*[/{re.escape(os.sep)}]")
_SCRIPTS = {".py", ".sh", ".bash", ".r", ".jl", ".m", ".js", ".rb", ".pl", ".lua", ".jar", ".awk", ".tcl"}


def plain_path(path: str | Path) -> str:
    """Returns a normalized path with forward slashes, which is the same on every system."""
    return os.path.normpath(path).replace(os.sep, "/")


class Step(NamedTuple):
    command: tuple[str, ...]
    stdin: str | None = None
    timeout: float | None = None
    cwd: str | None = None  # below the folder of the call
    env: tuple[tuple[str, str], ...] = ()

    @property
    def words(self) -> tuple[str, ...]:
        """The words that may hold a placeholder."""
        return (*self.command, *(value for _, value in self.env))

    @property
    def description(self) -> list[object]:
        return [self.command, self.stdin, *([self.cwd, sorted(self.env)] if self.cwd or self.env else [])]

    def path_of(self, argument: str) -> str:
        """Returns an argument's path relative to the call's folder."""
        return plain_path(Path(self.cwd, argument)) if self.cwd else argument


def environment(own: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Returns nrsa's environment with these variables set. A value may use others, as in /opt/bin:$PATH."""
    return {**os.environ, **{host.variable_name(name): os.path.expandvars(value) for name, value in own}}


class Link(NamedTuple):
    """A file under `links`. The store knows its digest for as long as its stamp is the same."""

    name: str
    stamp: str
    digest: str = ""


def stamp_of(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ino}"


@dataclass(frozen=True)
class UserCode:
    """A Python callable, a command, or neither for calls made by hand.

    It is built when the config is read, and records the code as it was then: `files` pairs each path,
    relative to `folder`, with its digest. Its `fingerprint` tells the results of one revision from another's.
    It is sent to the workers, which load or run the code.
    """

    folder: Path
    python: str | None
    command: tuple[str, ...]
    files: tuple[tuple[str, str], ...]
    subfolders: tuple[str, ...] = ()  # the folders under `files`, which may be empty
    templates: tuple[tuple[str, str], ...] = ()  # the file to write, and its template
    has_formats: bool = False  # whether the command has a placeholder such as {v:.2f}
    steps: tuple[Step, ...] = ()  # if there is more to run than `command`, which is then the first
    wait_for: str | None = None
    linked: tuple[str, ...] = ()  # files and folders
    links: tuple[Link, ...] = ()  # each file in `linked`
    has_new_tags: bool = False  # whether releases before 0.3 filled a template otherwise

    @property
    def is_by_hand(self) -> bool:
        return not (self.python or self.command)

    @property
    def all_steps(self) -> tuple[Step, ...]:
        return self.steps or ((Step(self.command),) if self.command else ())

    @property
    def needs_work_folder(self) -> bool:
        """Whether calls need a work folder.

        A lone command needs none for `env`, or a `cwd` outside `files`.
        """
        is_single = len(self.steps) == 1 and not (self.steps[0].stdin or self.steps[0].timeout)
        is_single = is_single and self.steps[0].cwd not in self.subfolders
        return bool(self.templates or self.wait_for or self.linked or (self.steps and not is_single))

    def step_name(self, number: int) -> str:
        """Names a step for messages. The number after the last step's stands for the wait."""
        if number == len(self.all_steps):
            return f"the wait for {self.wait_for}"
        return (
            f"step {number + 1} ({self.steps[number].command[0]})" if len(self.steps) > 1 else "the command"
        )

    @property
    def step_time_outs(self) -> list[str]:
        return [self.timed_out(number) for number, step in enumerate(self.steps) if step.timeout]

    def timed_out(self, number: int) -> str:
        """Returns the failure reason of a call that exceeds a step's own time-out."""
        return f"{self.step_name(number)} timed out after {self.steps[number].timeout:g} s"

    @property
    def entry(self) -> str:
        return self.python or " ".join(self.command)

    @property
    def fingerprint(self) -> str:
        """A digest that changes with the code, but not with its location."""
        call = Path(self.python).name if self.python else self.command
        parts: list[object] = [call, sorted((Path(path).name, content) for path, content in self.files)]
        if self.templates:
            parts.append(sorted((target, dict(self.files)[source]) for target, source in self.templates))
        if self.has_formats:
            parts.append("formats")  # the first release passed {v:.2f} on as it stood
        if self.steps or self.wait_for:
            parts.append([step.description for step in self.steps] + [self.wait_for])
        if self.links:
            parts.append(sorted((Path(link.name).name, link.digest) for link in self.links))
        if self.has_new_tags:
            parts.append("templates 2")
        return digest(parts)[:12]

    def revision(self, version: str | None) -> str:
        """What stands for the code in a trial's identity: the user's `version`, or else the fingerprint."""
        return self.fingerprint if version is None else f"version {version}"

    def require_programs(self) -> None:
        for number, step in enumerate(self.all_steps):
            program = step.command[0]
            has_folder = "/" in program or os.sep in program
            may_be_built = number > 0 and has_folder and not Path(program).is_absolute()
            if not may_be_built:
                self._require(step)

    def _require(self, step: Step) -> None:
        program, search_path = step.command[0], environment(step.env).get("PATH")
        if plain_path(step.path_of(program)) in dict(self.templates):
            return
        own = host.program_file(program, self.folder / (step.cwd or ""))
        located = str(self.folder.absolute() / step.path_of(own)) if own else program
        if not host.can_run(located, self.folder, search_path):
            remedy = host.how_to_make_runnable()
            if _ESCAPED_PATH.match(program):
                remedy = "In double quotes YAML takes a backslash for an escape. Use single quotes."
            elif own is None and (self.folder / program).exists():
                remedy = f"Write it as ./{program}."
            elif re.match(r"\w+=", program):
                remedy = "There is no shell: to set a variable, give it under 'env'."
            elif Path(program).drive and not Path(program).suffix and " " not in program:
                remedy = "If that is only the first word of its path, no such program exists. Check the path."
            elif " " in program and not Path(program).drive:
                remedy = "Give each argument as an item of its own, or the whole command without brackets."
            shown = "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in program)
            raise InputError(f"command: the program '{shown}' cannot be run. {remedy}")


def python_code(folder: Path, reference: str, extra_files: Sequence[str] = ()) -> UserCode:
    reference = with_home(reference)
    source, _, attribute = reference.rpartition(":")
    if not source or not all(part.isidentifier() for part in attribute.split(".")):
        raise InputError(f"expected file.py:function or package.module:function, not '{reference}'.")
    if source.endswith(".py"):
        if not (folder / source).is_file():
            raise InputError(f"there is no file '{source}'. Paths are relative to the config's folder.")
        files = with_imports(folder, [Path(source)], Path(source).parent)
    else:
        files = _module_with_imports(folder, source)
    digests = file_digests(folder, [*files, *_listed(folder, extra_files)])
    return UserCode(folder, reference, (), digests, _subfolders(folder, extra_files))


def command_code(
    folder: Path, steps: Sequence[Step], extra_files: Sequence[str], templates: Mapping[str, str]
) -> UserCode:
    steps = [step._replace(command=tuple(map(with_home, step.command))) for step in steps]
    files = [file for step in steps for file in _scripts(folder, step, templates)]
    files += [
        Path(s.stdin) for s in steps if s.stdin and s.stdin not in templates and is_file(folder / s.stdin)
    ]
    sources = {target: Path(source) for target, source in templates.items()}
    files += with_imports(folder, list(sources.values()), Path())
    digests = file_digests(folder, [*files, *_listed(folder, extra_files)])
    pairs = tuple((target, source.as_posix()) for target, source in sources.items())
    code = UserCode(folder, None, steps[0].command, digests, _subfolders(folder, extra_files), pairs)
    return code if steps == [Step(code.command)] else replace(code, steps=tuple(steps))


def with_files(code: UserCode, listed: Sequence[str], loaded: Iterable[Path]) -> UserCode:
    """Adds the files and folders that the user has listed, and the modules that the code has loaded."""
    paths = [*map(Path, dict(code.files)), *_listed(code.folder, listed)]
    known = {(code.folder / path).resolve() for path in paths}
    paths += [_relative(path, code.folder) for path in loaded if path not in known]
    return replace(code, files=file_digests(code.folder, paths), subfolders=_subfolders(code.folder, listed))


def _relative(path: Path, folder: Path) -> Path:
    try:
        return Path(os.path.relpath(path, folder.resolve()))
    except ValueError:  # it is on another drive
        return path


def with_links(code: UserCode, names: Sequence[str]) -> UserCode:
    for name in names:
        if not (code.folder / name).exists():
            raise InputError(f"there is no '{name}'. Paths are relative to the config's folder.")
    links = tuple(Link(path.as_posix(), stamp_of(code.folder / path)) for path in _listed(code.folder, names))
    copied = tuple(file for file in code.files if not any(map(Path(file[0]).is_relative_to, names)))
    sources = tuple(
        file for file in code.files if file not in copied and file[0] in dict(code.templates).values()
    )
    return replace(code, linked=tuple(map(plain_path, names)), links=links, files=copied + sources)


def _scripts(folder: Path, step: Step, templates: Mapping[str, str]) -> list[Path]:
    """Returns a step's code files. Only scripts count, since any other argument may be an output."""
    command, root = step.command, Path(step.cwd or "")
    interpreted = _INTERPRETER.fullmatch(host.program_name(command[0]))
    program = host.program_file(command[0], folder / root)
    files: list[Path] = []
    for position, argument in enumerate([program or command[0], *command[1:]]):
        path = Path(step.path_of(argument))
        is_program = position == 1 if interpreted else position == 0 and program is not None
        if plain_path(path) in templates:
            continue
        if interpreted and position == 2 and command[1] == "-m":
            modules = [*_module_files(folder, root, f"{argument}.__main__")]
            files += with_imports(folder, modules, root)
        elif (is_program or _is_script(path)) and is_file(folder / path):
            files += with_imports(folder, [path], path.parent)
    return files


def _is_script(path: Path) -> bool:
    return path.suffix.lower() in _SCRIPTS or host.is_script(path)


def with_home(path: str) -> str:
    """Expands a leading ~/ or ~user/, as a shell would."""
    return os.path.expanduser(path) if _HOME.match(path) else path  # noqa: PTH111


def _subfolders(folder: Path, names: Iterable[str]) -> tuple[str, ...]:
    found = []
    for name in names:
        if (folder / name).is_dir():
            inside = [path for path in (folder / name).rglob("*/") if "__pycache__" not in path.parts]
            found += [Path(name), *(name / path.relative_to(folder / name) for path in inside)]
    return tuple(sorted(path.as_posix() for path in found))


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # an argument too long to be a name
        return False


def _listed(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    for name in names:
        if (folder / name).is_dir():
            inside = sorted(path for path in (folder / name).rglob("*") if path.is_file())
            yield from (name / p.relative_to(folder / name) for p in inside if "__pycache__" not in p.parts)
        else:
            yield Path(name)


def file_digests(folder: Path, paths: Iterable[Path]) -> tuple[tuple[str, str], ...]:
    try:
        return tuple(
            (path.as_posix(), content_digest((folder / path).read_bytes())) for path in sorted(set(paths))
        )
    except OSError as error:
        unreadable = InputError(f"'{error.filename}' cannot be read ({error.strerror}). Check the path.")
        raise in_use(error) or unreadable from None


def _module_with_imports(folder: Path, module: str) -> list[Path]:
    if local := list(_module_files(folder, Path(), module)):
        return with_imports(folder, local, Path())
    package = module.partition(".")[0]
    spec = find_spec(package) if package.isidentifier() else None  # imports nothing for a top-level name
    if spec is None:
        raise InputError(f"there is no module '{module}', installed or beside the config. Check its name.")
    location = next(iter(spec.submodule_search_locations or []), spec.origin or "")
    root = Path(location).parent
    files = list(_module_files(folder, root, module))
    # Stored fingerprints depend on this very test, so it stays as it was released.
    libraries = (sys.prefix, sys.base_prefix, sysconfig.get_path("purelib"))
    installed = "site-packages" in root.parts or any(root.is_relative_to(path) for path in libraries)
    return files if installed else with_imports(folder, files, root)


def _module_files(folder: Path, root: Path, module: str) -> Iterator[Path]:
    """Yields the files under `root` that importing a dotted name would run."""
    for part in filter(None, module.split(".")):
        root = root / part
        candidates = (root / "__init__.py", root.with_name(f"{part}.py"))
        yield from (path for path in candidates if is_file(folder / path))


def with_imports(folder: Path, files: list[Path], root: Path) -> list[Path]:
    """Returns the files, and all that they import from `root` or from the config's folder."""
    found, waiting = set(files), list(files)
    while waiting:
        path = waiting.pop()
        for level, module in _imports(folder / path):
            roots = [Path(os.path.normpath(path.joinpath(*[".."] * level)))] if level else [root, Path()]
            new = {file for start in roots for file in _module_files(folder, start, module)} - found
            found |= new
            waiting += new
    return sorted(found)


def _imports(path: Path) -> Iterator[tuple[int, str]]:
    if path.suffix != ".py":
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(path.read_bytes())
    except SyntaxError, ValueError, OSError, RecursionError:  # running it will show the fault
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((node.level, f"{node.module or ''}.{alias.name}") for alias in node.names)
