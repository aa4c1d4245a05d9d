"""An experiment's folder, read back."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from nrsa_cli.errors import InputError
from nrsa_cli.experiments import columns
from nrsa_cli.optimizers.registry import ALGORITHMS
from nrsa_cli.reports.sheets import Sheet
from nrsa_cli.text import counted, read_text, restore

Warn = Callable[[str], None]
PROBLEM = ["function", "dimension"]
_KNOWN_PARAMETERS = list(dict.fromkeys(p.name for a in ALGORITHMS.values() for p in a.parameters))
_FLAGS = {
    "true": "true",
    "wahr": "true",
    "vrai": "true",
    "false": "false",
    "falsch": "false",
    "faux": "false",
}


@dataclass
class Results:
    """In every frame the parameters are text, and `instance` and `budget` are 0 where the file has none."""

    folder: Path
    manifest: dict[str, Any]
    parameters: list[str]
    trials: pd.DataFrame  # `ok` says whether a trial finished; a failed one has no measures
    unfinished: str | None  # the sentence that says so
    warn: Warn

    @property
    def name(self) -> str:
        return str(self.manifest.get("name") or self.folder.resolve().name)

    @property
    def paper_table(self) -> str | None:
        return self.manifest.get("paper_table")

    @property
    def keys(self) -> list[str]:
        """The columns that name one trial."""
        return [*PROBLEM, "instance", "budget", "algorithm", *self.parameters, "trial"]

    @cached_property
    def algorithms(self) -> list[str]:
        """The labels, in the config's order."""
        present = list(self.trials["algorithm"].unique())
        configured = [group.get("label") for group in self.manifest.get("config", {}).get("groups", [])]
        return [label for label in dict.fromkeys([*configured, *present]) if label in present]

    @cached_property
    def swept(self) -> dict[str, list[str]]:
        """For each label, the parameters that take several values on one problem."""
        counts = self.trials.groupby(["algorithm", *PROBLEM])[self.parameters].nunique()
        return {
            label: [name for name in self.parameters if counts.loc[label, name].max() > 1]
            for label in self.algorithms
        }

    def read(self, name: str, required: Sequence[str]) -> pd.DataFrame | None:
        """Another of the folder's files, with its keys and with its columns of numbers."""
        if not (self.folder / name).is_file():
            return None
        sheet = Sheet(self.folder / name, [*PROBLEM, "algorithm", *required], self.warn)
        frame = _keys(sheet, self.parameters)
        for column in sheet.text.columns.difference([*columns.KEYS, *map(str.lower, frame)], sort=False):
            if column in required or all(sheet.number(f) is not None for f in sheet.text[column].unique()):
                frame[column] = sheet.numbers(column)
        return frame


def find_folders(given: Sequence[Path]) -> list[Path]:
    """Experiments' folders. Each given path is one, or its trials.csv, or a folder of them."""

    def has_results(folder: Path) -> bool:
        return (folder / columns.TRIALS).is_file() or (folder / columns.UNFINISHED).is_file()

    found = []
    for path in given or [Path("results")]:
        path = path.parent if path.name == columns.TRIALS and path.is_file() else path
        inside = [path] if has_results(path) else sorted(filter(has_results, path.glob("*/")))
        if not inside:
            raise InputError(
                f"{path}: there is no {columns.TRIALS} here. Give a folder that 'nrsa run' wrote."
            )
        found += inside
    return list(dict.fromkeys(found))


def read_results(folder: Path, warn: Warn) -> Results:
    manifest = _manifest(folder / columns.MANIFEST)
    parameters: list[str] = []
    trials = pd.DataFrame(columns=[*columns.KEYS, "trial", "ok", *columns.MEASURES])
    if (folder / columns.TRIALS).is_file():
        sheet = Sheet(
            folder / columns.TRIALS, [*PROBLEM, "algorithm", "trial", "status", "best_fitness"], warn
        )
        names = dict.fromkeys(manifest.get("parameters", _KNOWN_PARAMETERS))
        parameters = [name for name in names if name.lower() in sheet.text]
        trials = _trials(sheet, parameters)
    planned, unfinished = manifest.get("trials", {}).get("planned", len(trials)), None
    if len(trials) < planned or not manifest.get("finished", True):
        unfinished = f"{columns.TRIALS} holds {len(trials):,} of {counted(planned, 'trial')}"
    elif (folder / columns.UNFINISHED).exists():
        unfinished = "its files are from before it began" if len(trials) else "it has written no trials yet"
    if unfinished:
        unfinished = f"This run is unfinished: {unfinished}. Run the same command again to complete it."
        warn(f"{folder}: {unfinished}")
    elif trials.empty:
        raise InputError(f"{folder / columns.TRIALS}: there are no trials. Run the experiment again.")
    return Results(folder, manifest, parameters, trials, unfinished, warn)


def _manifest(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    text = read_text(path)
    try:
        manifest = json.loads(text)
        newer = manifest["format_version"] > columns.FORMAT_VERSION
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


def _keys(sheet: Sheet, parameters: list[str]) -> pd.DataFrame:
    def mapped(name: str, convert: Callable[[str], str]) -> pd.Series:
        return sheet.text[name].map({field: convert(field) for field in sheet.text[name].unique()})

    def setting(field: str) -> str:
        number = sheet.number(field)
        if number is None:
            return _FLAGS.get(field.lower(), restore(field))
        return "" if math.isnan(number) else f"{number:.15g}"

    frame = pd.DataFrame({name: mapped(name, restore) for name in ("function", "algorithm")})
    if (nameless := (frame == "").any(axis="columns")).any():
        raise sheet.fault(nameless, "the function or the algorithm is empty")
    frame["dimension"] = sheet.whole_numbers("dimension")
    for name in ("instance", "budget"):
        frame[name] = sheet.numbers(name).fillna(0).clip(0, 2**53).astype(int)
    frame["method"] = mapped("method", restore) if "method" in sheet.text else frame["algorithm"]
    frame["goal"] = mapped("goal", str.lower) if "goal" in sheet.text else "min"
    for name in parameters:
        frame[name] = mapped(name.lower(), setting) if name.lower() in sheet.text else ""
    if "trial" in sheet.text:
        frame["trial"] = sheet.whole_numbers("trial")
    return frame


def _check_settings(sheet: Sheet, frame: pd.DataFrame) -> None:
    """A spoilt setting would pass for one more value of a sweep."""
    for algorithm in ALGORITHMS.values():
        own = frame["method"] == algorithm.name
        for parameter in (p for p in algorithm.parameters if p.name in frame):
            for setting in frame.loc[own, parameter.name].unique():
                try:
                    algorithm.resolve({parameter.name: setting or None})
                except InputError as error:
                    rows = own & (frame[parameter.name] == setting)
                    raise sheet.fault(rows, str(error).rstrip(".")) from None


def _trials(sheet: Sheet, parameters: list[str]) -> pd.DataFrame:
    frame = _keys(sheet, parameters)
    _check_settings(sheet, frame)
    if (repeated := frame.duplicated()).any():
        raise sheet.fault(repeated, "this trial stands twice, which would overstate n")
    status = sheet.text["status"].str.lower()
    if (strange := ~status.isin(["ok", "failed"])).any():
        raise sheet.fault(strange, "status is neither 'ok' nor 'failed'")
    frame["ok"] = status == "ok"
    for name in columns.MEASURES:
        frame[name] = sheet.numbers(name).where(frame["ok"])
    if (blank := frame["ok"] & frame["best_fitness"].isna()).any():
        raise sheet.fault(blank, "best_fitness is empty in a trial that is ok")
    order = {name: rank for rank, name in enumerate(sorted(frame["function"].unique(), key=natural))}
    return frame.sort_values(
        [*PROBLEM, "budget", "instance", "trial"],
        key=lambda column: column.map(order) if column.name == "function" else column,
        kind="stable",
    )


def natural(text: str) -> list[Any]:
    """A sort key: f2 before f10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]{1,18})", text))]


def by_value(settings: Any) -> list[str]:
    """A parameter's distinct values, in numerical order where they are numbers."""
    distinct = set(settings)
    try:
        return sorted(distinct, key=float)
    except ValueError:
        return sorted(distinct, key=natural)
