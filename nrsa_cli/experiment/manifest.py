"""manifest.json says what was run, by which code, on which machine. This writes it, finds it and reads it."""

import json
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrsa_cli import __version__
from nrsa_cli.algorithms.registry import library_version
from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import build_id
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
        "config": {"objectives": objectives, "groups": _groups(experiment.cells)},
    }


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
        }
        group = groups.setdefault(
            repr([settings, cell.function.name if cell.is_logged else cell.family]),
            {**settings, "function": [], "instance": []},
        )
        for key, value in (("function", cell.function.name), ("instance", cell.instance)):
            if value is not None and value not in group[key]:
                group[key].append(value)
    return list(groups.values())


_SIGNS_OF_RESULTS = (vocabulary.TRIALS, vocabulary.SUMMARY, vocabulary.UNFINISHED)


def find_folders(given: Sequence[Path]) -> list[Path]:
    """Returns experiments' folders. A given path is such a folder, its trials.csv, or its parent."""

    def has_results(folder: Path) -> bool:
        return any((folder / name).is_file() for name in _SIGNS_OF_RESULTS)

    found = []
    for path in given or [Path("results")]:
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
