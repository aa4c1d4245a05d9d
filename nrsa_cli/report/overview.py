"""The list of experiments with which a bare `nrsa report` opens. It reads only their manifests."""

from pathlib import Path

from nrsa_cli.common.text import counted
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.manifest import read_manifest
from nrsa_cli.report.document import Section, Table

_MOST_NAMES = 3


def overview(folders: list[Path], stands_alone: bool) -> Section:
    advice = f"To see one, name its folder: nrsa report {folders[0].as_posix()}."
    if stands_alone:
        advice += f" To see them all: nrsa report {folders[0].parent.as_posix()}."
    rows = [[folder.as_posix(), *_contents(folder)] for folder in folders]
    headings = ["folder", "trials", "functions", "algorithms"]
    return Section("Results", [advice, Table(counted(len(folders), "experiment"), headings, rows, prose=2)])


def _contents(folder: Path) -> list[str]:
    try:
        manifest = read_manifest(folder)
    except InputError:
        manifest = {}  # its own report says what is wrong
    if not manifest:
        return ["–", "–", "–"]
    groups, planned = manifest["config"]["groups"], manifest["trials"]["planned"]
    return [
        f"{planned:,}" if manifest.get("finished", True) else "unfinished",
        _some([name for group in groups for name in group.get("function", [])], "function"),
        _some([group["label"] for group in groups], "algorithm"),
    ]


def _some(names: list[str], noun: str) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct) if len(distinct) <= _MOST_NAMES else counted(len(distinct), noun)
