"""Writes convergence data in IOHprofiler's format, for IOHanalyzer and iohinspector."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from nrsa_cli.common.digests import digest
from nrsa_cli.common.files import replacing
from nrsa_cli.common.text import counted
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.runs import TrialRun, runs_of
from nrsa_cli.report.document import slug

_FORMAT_VERSION = "0.3.18"  # the version of the ioh package whose layout this follows
_NUMBERED = {
    r"bbob-(\d+)": 0,
    r"f(\d+)": 100,
    r"f(\d+)-shifted": 200,
    r"bbob-mixint-(\d+)": 300,
    r"bbob-constrained-(\d+)": 400,
    r"f(\d+)-offgrid": 500,
    r"cec2017-(\d+)": 600,
    r"cec2022-(\d+)": 700,
}
_FIRST_OWN_ID, _LAST_ID = 1001, 65535  # iohinspector holds ids and instances in 16 bits
# a file that lists what each experiment has written into the folder, and the ids of users' functions
_INDEX = ".nrsa-export"
_SUFFIXES = (".json", ".dat", ".tdat", ".info")  # of the files that an export may remove


@dataclass
class Export:
    ids: dict[str, int]  # of users' functions, shared by all exports into one folder
    files: dict[str, str] = field(default_factory=dict)  # each file's text, by its relative path


@contextmanager
def exporting(output: Path, owner: str) -> Iterator[Export]:
    """Writes the files that the block names. They replace the owner's last export, and no one else's."""
    index = _read_index(output)
    yield (export := Export(index["ids"]))
    files = export.files
    others = {name for other, names in index["files"].items() if other != owner for name in names}
    if not others.isdisjoint(files):
        files = {f"{slug(owner)}-{name}": text for name, text in files.items()}
    for name, text in files.items():
        with replacing(output / name) as staged:
            staged.write_text(text, encoding="utf-8", newline="")
    earlier = {*index["files"].get(owner, ()), *_under_other_numbers(output, list(files))}
    for name in sorted(earlier - others - files.keys()):
        _remove(output, name)
    index["files"][owner] = list(files)
    with replacing(output / _INDEX) as staged:
        staged.write_text(json.dumps(index), encoding="utf-8")


def export_ioh(results: Results, output: Path) -> None:
    with exporting(output, results.name) as export:
        export.files = dict(_files(results, export.ids))


def _read_index(output: Path) -> dict[str, Any]:
    try:
        index = json.loads((output / _INDEX).read_bytes())
        return {"format": 1, "files": dict(index["files"]), "ids": dict(index["ids"])}
    except OSError, ValueError, KeyError, TypeError:
        return {"format": 1, "files": {}, "ids": {}}


def _under_other_numbers(output: Path, names: list[str]) -> Iterator[str]:
    """Finds the same files under other numbers, from the first release, whose exports had no index file."""
    for name in names:
        if match := re.fullmatch(r"\d+(-.*)", name):
            found = (path.relative_to(output).as_posix() for path in output.glob(f"*{match[1]}"))
            yield from (other for other in found if re.fullmatch(rf"\d+{re.escape(match[1])}", other))


def _remove(output: Path, name: str) -> None:
    path = output / name
    if not path.resolve().is_relative_to(output.resolve()) or path.suffix not in _SUFFIXES:
        return
    path.unlink(missing_ok=True)
    for folder in path.parents:
        if folder == output or not folder.is_dir() or any(folder.iterdir()):
            return
        folder.rmdir()


def _files(results: Results, own_ids: dict[str, int]) -> Iterator[tuple[str, str]]:
    """Yields each file's relative path and text. As in ioh's logs, y is the error if the optimum is known."""
    runs = _usable(results, runs_of(results))
    frame = pd.DataFrame([run.keys for run in runs])
    worst: dict[str, float] = {}
    for run in runs:
        function, first = run.keys["function"], run.history[0][1]
        worst[function] = (min if run.keys["goal"] == "max" else max)(worst.get(function, first), first)
    for number, (name, own) in enumerate(runs_by_algorithm(results, frame), 1):
        folder = f"{number}-{safe_name(name)}"
        for function, rows in own.groupby("function", sort=False):
            identifier = _function_id(results, function, own_ids)
            stem, scenarios = f"f{identifier}_{safe_name(function)}", []
            for dimension, cell in rows.groupby("dimension"):
                path = f"data_{stem}/IOHprofiler_f{identifier}_DIM{dimension}.dat"
                members = [runs[i] for i in cell.index]
                scenarios.append(
                    {"dimension": int(dimension), "path": path, "runs": list(map(_summary, members))}
                )
                yield f"{folder}/{path}", "".join(_data(run, worst[function]) for run in members)
            description = {
                "version": _FORMAT_VERSION,
                "suite": "BBOB" if identifier < 100 else "nrsa",
                "function_id": identifier,
                "function_name": function,
                "maximization": bool(rows["goal"].iloc[0] == "max"),
                "algorithm": {"name": name, "info": str(rows["method"].iloc[0])},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": scenarios,
            }
            yield f"{folder}/IOHprofiler_{stem}.json", json.dumps(description, allow_nan=False) + "\n"


def _usable(results: Results, runs: list[TrialRun]) -> list[TrialRun]:
    if any(run.keys["instance"] > _LAST_ID for run in runs):
        raise InputError(
            f"{results.folder}: IOHprofiler's readers take instances up to {_LAST_ID:,}. Use lower ones."
        )
    runs = [run._replace(history=[entry for entry in run.history if abs(entry[1]) < 1e300]) for run in runs]
    usable = [run for run in runs if run.history]
    if not usable:
        raise InputError(
            f"{results.folder}: no trial has a finite, feasible value, so there is nothing to export."
        )
    if len(usable) < len(runs):
        results.warn(
            f"Left out for want of a finite, feasible value: {counted(len(runs) - len(usable), 'trial')}."
        )
    if late := sum(run.history[0][0] > 1 for run in usable):
        results.warn(
            f"The first call gave no usable value in {counted(late, 'trial')}. Readers need one there, so "
            "the worst first value on that function stands in."
        )
    return usable


def safe_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]+", "_", name)[:60]


def _function_id(results: Results, name: str, own_ids: dict[str, int]) -> int:
    """Returns a function's id. A user's function gets one from its name, so that separate exports agree."""
    for pattern, first in _NUMBERED.items():
        match = re.fullmatch(pattern, name)
        if match and int(match[1]) < 100 and name not in results.own_functions:
            return first + int(match[1])
    salt = 0
    while name not in own_ids:
        candidate = _FIRST_OWN_ID + int(digest([name, salt]), 16) % (_LAST_ID - _FIRST_OWN_ID)
        if candidate not in own_ids.values():
            own_ids[name] = candidate
        salt += 1
    return own_ids[name]


def runs_by_algorithm(results: Results, frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for label, swept in results.swept.items():
        for key, own in frame[frame["algorithm"] == label].groupby(["algorithm", *swept], sort=False):
            settings = (f"{name}={value}" for name, value in zip(swept, key[1:], strict=True))
            yield " ".join([label, *settings]), own


def _data(run: TrialRun, worst: float) -> str:
    lines = {1: worst, **dict(run.history), run.evaluations: run.history[-1][1]}
    return "evaluations raw_y\n" + "".join(f"{count} {y!r}\n" for count, y in lines.items())


def _summary(run: TrialRun) -> dict[str, Any]:
    count, y = run.history[-1]
    best = {"evals": count, "y": y, "x": [x for x in run.best_point if math.isfinite(x)]}
    return {"instance": int(run.keys["instance"]) or 1, "evals": run.evaluations, "best": best}
