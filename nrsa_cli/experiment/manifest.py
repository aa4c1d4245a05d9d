"""manifest.json says what was run, by which code, on which machine. This writes it, finds it and reads it."""

import json
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrsa_cli import __version__
from nrsa_cli.algorithms.registry import library_version
from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import build_id, digest
from nrsa_cli.common.machine import processor, usable_cores
from nrsa_cli.common.text import read_text
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.columns import Columns
from nrsa_cli.experiment.plan import Cell, Experiment


def build_manifest(
    experiment: Experiment, objectives: dict[str, Any], stored: int, failed: int
) -> dict[str, Any]:
    libraries = {name: library_version(name) for name in ("numpy", "numba", "scipy", "pandas")}
    for cell in {(cell.method, cell.family): cell for cell in experiment.cells}.values():
        libraries |= cell.libraries
    return {
        "format": vocabulary.FORMAT,
        "format_version": vocabulary.FORMAT_VERSION,
        "name": experiment.name,
        "paper_table": experiment.paper_table,
        "finished": stored == experiment.trials,
        "trials": {"planned": experiment.trials, "ok": stored - failed, "failed": failed},
        "parameters": Columns(experiment).parameters,
        "versions": {
            "nrsa": __version__,
            "build": build_id(),
            "python": platform.python_version(),
            **libraries,
        },
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "processor": processor(),
            "cores": usable_cores(),
        },
        "config": {
            "objectives": objectives,
            **_unlogged(experiment.cells),
            "groups": _groups(experiment.cells),
        },
    }


def _unlogged(cells: list[Cell]) -> dict[str, Any]:
    """Describes the user's functions that have `log: false`. They are not among the objectives of studies."""
    own = {cell.function.name: cell for cell in cells if cell.family == "user" and not cell.is_logged}
    described = {name: cell.function_identity | {"optimum": cell.optimum} for name, cell in own.items()}
    return {"unlogged": described} if described else {}


def _groups(cells: list[Cell]) -> list[dict[str, Any]]:
    """Returns the cells in groups. Cells that differ only in their problem share a group."""
    groups: dict[str, dict[str, Any]] = {}
    for cell in cells:
        settings = {
            "algorithm": cell.method,
            "label": cell.label,
            "params": cell.params,
            **{key: getattr(cell, key) for key in ("trials", "budget", "target", "seed", "dimension")},
            **cell.optional_rules,
            "code": _code_of(cell),
        }
        group = groups.setdefault(
            repr([settings, cell.function.name if cell.is_logged else cell.family]),
            {**settings, "function": [], "instance": []},
        )
        for key, value in (("function", cell.function.name), ("instance", cell.instance)):
            if value is not None and value not in group[key]:
                group[key].append(value)
    return list(groups.values())


def _code_of(cell: Cell) -> str:
    """Returns a digest of the algorithm's code, so that `nrsa merge` can tell two versions apart.

    NumPy and the function's library are left out. They differ between machines, and the algorithm does not.
    """
    library = cell.algorithm.library if cell.code is None else None
    return digest(cell.path | {"libraries": library and library_version(library)})[:8]


def manifest_text(value: object, depth: int = 0) -> str:
    """Returns indented JSON, with each group of the config on one line."""
    indent = "  " * (depth + 1)
    if isinstance(value, dict) and value and depth < 3:
        items = (
            f"{indent}{json.dumps(key)}: {manifest_text(item, depth + 1)}" for key, item in value.items()
        )
        return "{\n" + ",\n".join(items) + f"\n{indent[2:]}}}" + "\n" * (depth == 0)
    if isinstance(value, list) and depth == 2:
        return "[\n" + ",\n".join(indent + json.dumps(item) for item in value) + f"\n{indent[2:]}]"
    return json.dumps(value)


_SIGNS_OF_RESULTS = (vocabulary.TRIALS, vocabulary.SUMMARY, vocabulary.UNFINISHED)


def find_folders(given: Sequence[Path]) -> list[Path]:
    """Returns experiments' folders. A given path is such a folder, its trials.csv, or its parent."""

    def has_results(folder: Path) -> bool:
        return any((folder / name).is_file() for name in _SIGNS_OF_RESULTS)

    found = []
    for path in given or [Path(vocabulary.RESULTS)]:
        path = path.parent if path.name in _SIGNS_OF_RESULTS and path.is_file() else path
        inside = [path] if has_results(path) else sorted(filter(has_results, path.glob("*/")))
        if not inside:
            raise InputError(
                f"{path}: there is no {vocabulary.TRIALS} here. Give a folder that 'nrsa run' wrote."
            )
        found += inside
    return list(dict.fromkeys(found))


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / vocabulary.MANIFEST
    if not path.is_file():
        return {}
    text = read_text(path)
    try:
        manifest = json.loads(text)
        newer = manifest["format_version"] > vocabulary.FORMAT_VERSION
        if not newer:  # reading each field once shows that it has the right shape
            range(manifest["trials"]["planned"])
            "".join([*manifest["parameters"], manifest["paper_table"] or ""])
            "".join(group["label"] for group in manifest["config"]["groups"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path}: damaged ({error!r:.80}). Run the experiment again, or remove it."
        ) from None
    if newer:
        raise InputError(
            f"{path}: format {manifest['format_version']} is newer than this nrsa. Upgrade nrsa."
        )
    return manifest
