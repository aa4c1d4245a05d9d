"""manifest.json: what was run, by which code, on which machine."""

import platform
from typing import Any

from nrsa_cli import __version__
from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import build_id
from nrsa_cli.common.machine import processor, usable_cores
from nrsa_cli.plan import Cell, Experiment, library_version
from nrsa_cli.storage.csv_format import Columns


def build_manifest(experiment: Experiment, stored: int, failed: int) -> dict[str, Any]:
    libraries = {name: library_version(name) for name in ("numpy", "numba", "scipy", "pandas")}
    for cell in {(cell.method, cell.family): cell for cell in experiment.cells}.values():
        libraries |= cell.libraries
    objectives = {cell.function.name: _objective(cell) for cell in experiment.cells if cell.objective}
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
    """The cells, with those that differ in the problem alone written once."""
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
            repr([settings, cell.function.name if cell.objective else cell.family]),
            {**settings, "function": [], "instance": []},
        )
        for key, value in (("function", cell.function.name), ("instance", cell.instance)):
            if value is not None and value not in group[key]:
                group[key].append(value)
    return list(groups.values())


def _objective(cell: Cell) -> dict[str, Any]:
    assert cell.objective is not None
    code = cell.objective.code
    return {"python": code.python, "command": code.command or None, **cell.identity["objective"]}
