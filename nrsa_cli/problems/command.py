"""Calls an external program as an objective. No shell is involved."""

import math
import os
import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from nrsa_cli.errors import unknown
from nrsa_cli.problems.objective import FAILED, OK, Evaluation
from nrsa_cli.problems.space import Space

_PLACEHOLDER = re.compile(r"\{\{([^{}]+)\}\}|\{([^{}]+)\}")
_ALL_AXES = "{x}"
_TAIL = 1 << 16
_SHOWN = 4000


def unused_variables(command: Sequence[str], space: Space) -> list[str]:
    """Checks the placeholders, and returns the variables that have none."""
    names, used = set(space.names), set()
    for argument in command:
        if argument == _ALL_AXES and not space.named:
            used |= names
            continue
        for match in _PLACEHOLDER.finditer(argument):
            name = match[2] or ""
            if name in names:
                used.add(name)
            elif name.isidentifier() and not argument[: match.start()].endswith("$"):
                remedy = f"Use a variable's name, or write {{{{{name}}}}} to pass the braces on."
                raise unknown("placeholder", name, space.names, remedy)
    return [name for name in space.names if name not in used] if used or space.named else []


def arguments(command: Sequence[str], point: Any) -> list[str]:
    """The command line for a point. Plain bounds go to {x1}, {x2}, …, to {x}, or else to the end."""
    named = isinstance(point, Mapping)
    pairs = point.items() if named else ((f"x{i}", value) for i, value in enumerate(point, 1))
    values = {name: str(value).lower() if isinstance(value, bool) else str(value) for name, value in pairs}

    def fill(match: re.Match[str]) -> str:
        if match[1] is not None:
            return match[0][1:-1] if match[1].isidentifier() or match[1] in values else match[0]
        return values.get(match[2], match[0])

    used = {match[2] for argument in command for match in _PLACEHOLDER.finditer(argument)}
    if not named and _ALL_AXES not in command and used.isdisjoint(values):
        command = [*command, _ALL_AXES]
    line: list[str] = []
    for argument in command:
        line += values.values() if argument == _ALL_AXES and not named else [_PLACEHOLDER.sub(fill, argument)]
    return line


def run_command(command: Sequence[str], folder: Path, point: Any) -> Evaluation:
    # Files, not pipes: output of any size is fine, and so is a child that outlives the command.
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        line = arguments(command, point)
        try:
            code = subprocess.call(line, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)
        except OSError as error:
            return Evaluation(FAILED, reason=f"'{line[0]}' cannot be run: {error.strerror}")
        printed, detail = _tail(output).strip(), _tail(errors)[-_SHOWN:]
    if code:
        reason = f"exited with status {code}" if code > 0 else f"was ended by signal {-code}"
        return Evaluation(FAILED, reason=f"the command {reason}", detail=detail or printed[-_SHOWN:])
    last = printed.splitlines()[-1].strip().lstrip("\ufeff") if printed else ""
    try:
        value = float(re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", last))  # Fortran writes 1.5D+03
    except ValueError:
        value = math.nan
    if math.isnan(value):
        reason = f"printed {last!r:.80}, which is not a number" if last else "printed nothing"
        return Evaluation(FAILED, reason=f"the command {reason}", detail=detail)
    return Evaluation(OK, value)


def _tail(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL, 0))
    return file.read().decode(errors="replace")
