"""manifest.json: what was run, by which code, on which machine."""

import os
import platform
import re
from pathlib import Path
from typing import Any

from nrsa_cli import __version__
from nrsa_cli.digests import build_id
from nrsa_cli.experiments import columns
from nrsa_cli.experiments.cells import Cell, Experiment, library_version
from nrsa_cli.experiments.layout import Layout


def build_manifest(experiment: Experiment, stored: int, failed: int) -> dict[str, Any]:
    libraries = {name: library_version(name) for name in ("numpy", "numba", "scipy", "pandas")}
    for cell in {(cell.method, cell.family): cell for cell in experiment.cells}.values():
        libraries |= cell.libraries
    objectives = {cell.function.name: _objective(cell) for cell in experiment.cells if cell.objective}
    return {
        "format": columns.FORMAT,
        "format_version": columns.FORMAT_VERSION,
        "name": experiment.name,
        "paper_table": experiment.paper_table,
        "finished": stored == experiment.trials,
        "trials": {"planned": experiment.trials, "ok": stored - failed, "failed": failed},
        "parameters": Layout(experiment).parameters,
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


def processor() -> str:
    info = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return match[1] if match else platform.processor()


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, -(-int(quota) // int(period)))
    except (OSError, ValueError):
        return cores
