"""A user's function as manifest.json describes it, so that its calls can be read without the config."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrsa_cli.common import vocabulary
from nrsa_cli.common.plain_data import as_plain, from_plain
from nrsa_cli.common.scalars import Bare
from nrsa_cli.errors import InputError
from nrsa_cli.problems.variables import as_json, as_json_tree
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log.call_filter import DescribedFunction
from nrsa_cli.study.log.prior_rows import known_digest


def described_function(cell: StudyCell) -> dict[str, Any]:
    """Describes a user's function. nrsa reads back `spec`, and the other keys are for people and scripts."""
    function = cell.function
    spec, code = portable(function), function.code
    optional = {
        "start": spec.starts and spec.starts[0],
        "further_starts": spec.starts[1:],
        "steps": [step.command for step in code.steps],
        "case_values": function.case_values,
        "known_digest": function.known and known_digest(function.known.priors),
        "spec": as_plain(spec, Function, as_json_tree),
    }
    described = {"python": code.python, "command": code.command or None, **cell.identity["objective"]}
    return described | {key: value for key, value in optional.items() if value}


def portable(function: Function) -> Function:
    """Returns the function without its files and known results, and with each choice as the log has it."""
    variables = tuple(
        replace(one, choices=tuple(map(as_json, one.choices)), was=tuple(map(as_json, one.was)))
        for one in function.space.variables
    )
    return replace(
        function,
        code=replace(function.code, folder=Path(), files=(), subfolders=(), links=()),
        space=replace(function.space, variables=variables),
        starts=tuple(tuple(map(as_json, start)) for start in function.start_points),
        known=None,
        candidates=function.candidates and replace(function.candidates, rows=None),
    )


def functions_in(folder: Path, manifest: Mapping[str, Any]) -> list[DescribedFunction]:
    """Returns the manifest's user functions, with enough detail to read and judge their calls."""
    try:
        return [
            DescribedFunction(from_plain(entry["spec"], Function), entry["revision"])
            if "spec" in entry
            else _older(name, entry)
            for name, entry in manifest.get("config", {}).get("objectives", {}).items()
        ]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        path = folder / vocabulary.MANIFEST
        raise InputError(f"{path}: damaged ({error!r:.80}). Run the experiment again.") from None


def _older(name: str, entry: Mapping[str, Any]) -> DescribedFunction:
    """Rebuilds a function from a manifest of 0.3 or before, which has no `spec`."""
    goal_keys = ("maximize", "limits", "objectives", "residuals", "noisy", "cases", "combine")
    cases = [
        [case, {key: [value, str(value)] for key, value in values.items()}]
        for case, values in entry.get("case_values", {}).items()
    ]
    spec = {
        "name": name,
        "code": {"folder": "", "python": entry["python"], "command": entry["command"] or (), "files": ()},
        "space": {key: entry[key] for key in ("variables", "named", "rules") if key in entry},
        "goal": {"objective": entry.get("output")} | {key: entry[key] for key in goal_keys if key in entry},
        "cases": cases or [[None, {}]],
        **{key: entry[key] for key in ("reader", "deterministic", "warm_start") if key in entry},
    }
    function: Function = from_plain(spec, Function)
    if start := entry.get("start"):  # each value is the config's text
        pairs = zip(function.space.variables, start, strict=True)
        written = [Bare(x) if isinstance(x, str) and x not in one.choices else x for one, x in pairs]
        function = replace(function, starts=(function.space.typed(written),))
    return DescribedFunction(
        function, entry["revision"], True, {} if "reader" in entry else entry.get("outputs", {})
    )
