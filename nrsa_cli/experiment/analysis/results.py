"""Reads an experiment's folder back into DataFrames.

`read_results` gives a `Results`, from which all tables and figures are made. The functions below it check and
convert the files' fields, since a spreadsheet program may have saved them. `TableStyle` says how a table
summarizes a sample, and how it tests.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nrsa_cli.algorithms.registry import ALGORITHMS, NON_REVISITING
from nrsa_cli.common import vocabulary
from nrsa_cli.common.spreadsheet import Sheet
from nrsa_cli.common.summaries import digits, mean_and_sd
from nrsa_cli.common.text import FLAG_WORDS, counted, restore
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.analysis.statistics import ALPHA
from nrsa_cli.experiment.manifest import read_manifest
from nrsa_cli.experiment.run_status import RunStatus, published_status

MEAN, MEDIAN = "mean", "median"

Warn = Callable[[str], None]
PROBLEM = ["function", "dimension"]
KNOWN_PARAMETERS = list(dict.fromkeys(p.name for a in ALGORITHMS.values() for p in a.parameters))
_STATUSES = ("ok", "failed", "unfinished")
_TRIAL_FIELDS = ("seed", "status", *vocabulary.MEASURES, "stop", "reason", "feasible")
_NUMBER_COLUMNS = ("trials", "failed", "feasible", "error", "value", "spread")
_NUMBER_COLUMNS_OF_SUMMARY = tuple(
    f"{name}_{kind}" for name in vocabulary.MEASURES for kind in ("mean", "sd")
)


@dataclass(frozen=True)
class TableStyle:
    centre: str = MEAN
    digits: int | None = None  # significant digits; by default four for the centre and three for the spread
    control: str | None = None  # the label that the others are tested against; by default the first
    alpha: float = ALPHA

    @property
    def legend(self) -> str:
        return "Mean (SD)" if self.centre == MEAN else "Median (IQR)"

    def summary(self, sample: np.ndarray) -> tuple[float, float]:
        """Returns the centre and the spread."""
        if self.centre == MEAN or not len(sample):
            return mean_and_sd(sample)
        low, median, high = quartiles(sample).tolist()
        return median, high - low if len(sample) > 1 else math.nan

    def text(self, centre: float, spread: float) -> str:
        if self.digits is None:
            first, second = digits(centre), digits(spread, 3)
        else:
            first, second = (digits(number, self.digits, strictly=True) for number in (centre, spread))
        return first if math.isnan(spread) else f"{first} ({second})"


@dataclass
class Results:
    """An experiment's results, as its folder held them when it was read.

    `read_results` makes it, with trials.csv in `trials`, and nothing changes it afterwards. The other files
    are read on demand, by `read`. If the folder has only summary.csv, `trials` is empty.

    Parameters are text, and `instance` and `budget` are 0 if the file has none.
    """

    folder: Path
    manifest: dict[str, Any]
    parameters: list[str]
    trials: pd.DataFrame  # `ok` says whether a trial finished; a failed one has no measures
    unfinished: str | None  # if the run is unfinished, a sentence that says so
    warn: Warn
    style: TableStyle = field(default_factory=TableStyle)
    activity: RunStatus | None = None  # what an unfinished run is doing
    only: tuple[str, ...] = ()  # if given, the labels to which everything is narrowed, in their order

    @property
    def name(self) -> str:
        return str(self.manifest.get("name") or self.folder.resolve().name)

    @property
    def paper_table(self) -> str | None:
        return self.manifest.get("paper_table")

    @property
    def groups(self) -> list[dict[str, Any]]:
        """The manifest's groups of cells that differ only in their problem."""
        groups = self.manifest.get("config", {}).get("groups", [])
        return [group for group in groups if not self.only or group["label"] in self.only]

    def settings(self) -> Iterator[tuple[tuple[str, str, int, int], dict[str, Any]]]:
        """Yields each cell's label, function, dimension and instance, with the group of its settings."""
        for group in self.groups:
            for function, instance in product(group.get("function", []), group.get("instance") or [0]):
                yield (group["label"], function, group.get("dimension", 0), instance), group

    @property
    def own_functions(self) -> dict[str, Any]:
        """The manifest's description of each function that is not built in, by its name."""
        config, merged = self.manifest.get("config", {}), self.manifest.get("merged", {})
        return {**merged.get("objectives", {}), **config.get("unlogged", {}), **config.get("objectives", {})}

    @property
    def keys(self) -> list[str]:
        """The columns that together identify one trial."""
        return [*PROBLEM, "instance", "budget", "algorithm", *self.parameters, "trial"]

    @cached_property
    def algorithms(self) -> list[str]:
        """The algorithms' labels, in the config's order."""
        rows = self.read(vocabulary.SUMMARY, []) if self.has_only_summary else None
        present = list((self.trials if rows is None else rows)["algorithm"].unique())
        ordered = dict.fromkeys([*self.only, *(group["label"] for group in self.groups), *present])
        return [label for label in ordered if label in present]

    def narrowed(self, labels: Sequence[str]) -> Results:
        """Returns the results of these algorithms alone."""
        return replace(self, trials=self.trials[self.trials["algorithm"].isin(labels)], only=tuple(labels))

    @cached_property
    def swept(self) -> dict[str, list[str]]:
        """For each label, the parameters that take several values on one problem."""
        if self.trials.empty:
            return {}
        counts = self.trials.groupby(["algorithm", *PROBLEM])[self.parameters].nunique()
        return {
            label: [name for name in self.parameters if counts.loc[label, name].max() > 1]
            for label in self.algorithms
        }

    def read(self, name: str, required: Sequence[str]) -> pd.DataFrame | None:
        """Reads another of the folder's files, keeping the key columns and nrsa's own numeric ones."""
        sheet = self._sheet(name, required)
        return None if sheet is None else self._own_columns(sheet, required)

    def read_with_points(
        self, name: str, required: Sequence[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """Like `read`, but also returns the user's numeric columns, which follow the required ones."""
        sheet = self._sheet(name, required)
        if sheet is None:
            return None
        users = sheet.split_after(required[-1])
        numeric = {heading: users.numbers(heading) for heading in users.text if users.holds_numbers(heading)}
        return self._own_columns(sheet, required), pd.DataFrame(numeric, sheet.text.index)

    def read_as_text(self, name: str) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """Returns the key columns of a file of trials, and its other fields as text with decimal points."""
        sheet = self._sheet(name, ["trial"])
        if sheet is None:
            return None
        if name == vocabulary.TRIALS:  # it has only nrsa's own columns, which may stand in any order
            fields = pd.DataFrame({column: sheet[column] for column in _TRIAL_FIELDS if column in sheet})
        else:
            fields = sheet.split_after("trial").text
        if sheet.decimal != ".":
            fields = fields.map(partial(_with_decimal_point, sheet))
        return _keys(sheet, self.parameters), fields

    def _sheet(self, name: str, required: Sequence[str]) -> Sheet | None:
        if not (self.folder / name).is_file():
            return None
        sheet = Sheet(self.folder / name, [*PROBLEM, "algorithm", *required], self.warn)
        _drop_remarks(sheet)
        if self.only:
            sheet.text = sheet.text[_mapped(sheet["algorithm"], restore).isin(self.only)]
        return sheet

    def _own_columns(self, sheet: Sheet, required: Sequence[str]) -> pd.DataFrame:
        frame = _keys(sheet, self.parameters)
        for column in (*required, *_NUMBER_COLUMNS, *_NUMBER_COLUMNS_OF_SUMMARY):
            is_there = column in required or (column in sheet and sheet.holds_numbers(column))
            if is_there and column not in frame:
                frame[column] = sheet.numbers(column)
        return frame

    @property
    def has_only_summary(self) -> bool:
        return (
            not (self.folder / vocabulary.TRIALS).is_file() and (self.folder / vocabulary.SUMMARY).is_file()
        )


def read_results(
    folder: Path,
    warn: Warn,
    centre: str | None = None,
    digits: int | None = None,
    status_in: Callable[[Path, str], RunStatus] = published_status,
    parameters: Sequence[str] = (),
) -> Results:
    """Reads a folder. By default tables show means, or medians if some trial has found no feasible point.

    The trials get a column for each of `parameters`, even if the folder has none.
    """
    manifest, wanted = read_manifest(folder), parameters
    parameters = list(dict.fromkeys([*wanted, *manifest.get("parameters", KNOWN_PARAMETERS)]))
    trials = pd.DataFrame(columns=[*vocabulary.KEYS, "trial", "ok", "feasible", *vocabulary.MEASURES])
    if (folder / vocabulary.TRIALS).is_file():
        sheet = Sheet(
            folder / vocabulary.TRIALS, [*PROBLEM, "algorithm", "trial", "status", "best_fitness"], warn
        )
        parameters = [name for name in parameters if name in sheet or name in wanted]
        trials = _trials(sheet, parameters)
    results = Results(
        folder,
        manifest,
        parameters,
        trials.reindex(columns=[*dict.fromkeys([*trials, *parameters])]),
        None,
        warn,
    )
    results.style = TableStyle(centre or (MEAN if trials["feasible"].all() else MEDIAN), digits)
    if results.has_only_summary:
        return results
    _add_budgets(results)
    results.trials["is_own"] = results.trials["function"].isin(list(results.own_functions))
    if missing := _what_is_missing(results):
        results.activity = activity = status_in(folder, results.name)
        if activity.is_running:
            results.unfinished = f"{activity.in_words} So far {missing}."
        else:
            results.unfinished = f"This run is unfinished: {missing}. {_how_to_resume(manifest)}"
            results.unfinished += f" {activity.detached_in_words}" if activity.detached_in_words else ""
        warn(f"{folder}: {results.unfinished}")
    elif trials.empty:
        raise InputError(f"{folder / vocabulary.TRIALS}: there are no trials. Run the experiment again.")
    return results


def _how_to_resume(manifest: dict[str, Any]) -> str:
    functions = manifest.get("config", {}).get("objectives", {}).values()
    if any(not (one.get("python") or one.get("command")) for one in functions):
        return "Go on with 'nrsa ask' and 'nrsa tell'."
    return "Run the same command again to complete it."


def _add_budgets(results: Results) -> None:
    """Adds the column `cap` with each trial's budget, for captions. `budget` is 0 if all cells share one."""
    budgets = {group.get("budget") for group in results.groups}
    trials = results.trials
    shared = budgets.pop() if len(budgets) == 1 else None
    if not isinstance(shared, int):
        shared = trials["evaluations"].max()
    trials["cap"] = trials["budget"].where(trials["budget"] > 0, shared)


def _what_is_missing(results: Results) -> str | None:
    count = len(results.trials)
    planned = results.manifest.get("trials", {}).get("planned", count)
    if count < planned or not results.manifest.get("finished", True):
        return f"{vocabulary.TRIALS} holds {count:,} of {counted(planned, 'trial')}"
    if (results.folder / vocabulary.UNFINISHED).exists():
        return "its files are from before it began" if count else "it has written no trials"
    return None


def _trials(sheet: Sheet, parameters: list[str]) -> pd.DataFrame:
    _drop_remarks(sheet)
    sheet.text = sheet.text[sheet["status"].str.lower() != "unfinished"]
    frame = _keys(sheet, parameters)
    _check_settings(sheet, frame)
    if (repeated := frame.duplicated()).any():
        raise sheet.fault(repeated, "this trial stands twice, which would overstate n")
    status = sheet["status"].str.lower()
    if (is_unknown := ~status.isin(["ok", "failed"])).any():
        raise sheet.fault(is_unknown, "status is neither 'ok' nor 'failed'")
    frame["ok"] = status == "ok"
    frame["seed"] = sheet.numbers("seed") if "seed" in sheet and sheet.holds_numbers("seed") else math.nan
    frame["stop"] = sheet["stop"].str.lower() if "stop" in sheet else ""
    frame["feasible"] = True
    if "feasible" in sheet:
        frame["feasible"] = _mapped(
            sheet["feasible"], lambda field: FLAG_WORDS.get(field.lower(), field != "0")
        ).astype(bool)
    for name in vocabulary.MEASURES:
        frame[name] = sheet.numbers(name).where(frame["ok"])
    if (blank := frame["ok"] & frame["best_fitness"].isna()).any():
        raise sheet.fault(blank, "best_fitness is empty in a trial that is ok")
    order = {name: rank for rank, name in enumerate(sorted(frame["function"].unique(), key=natural))}
    return frame.sort_values(
        [*PROBLEM, "budget", "instance", "trial"],
        key=lambda column: column.map(order) if column.name == "function" else column,
        kind="stable",
    )


def quartiles(values: ArrayLike) -> np.ndarray:
    """Returns the quartiles along the first axis. NumPy's own would give NaN beside an infinite value."""
    ordered = np.sort(np.asarray(values, float), axis=0)
    found = []
    for place in (len(ordered) - 1) * np.array([0.25, 0.5, 0.75]):
        below, above, share = ordered[math.floor(place)], ordered[math.ceil(place)], place % 1
        with np.errstate(invalid="ignore"):
            found.append(np.where(below == above, below, (1 - share) * below + share * above))
    return np.array(found)


def _drop_remarks(sheet: Sheet) -> None:
    """Drops rows of units or totals, which have no valid dimension or name no algorithm."""
    text = sheet.text
    has_no_dimension = sheet["dimension"].map(lambda field: not (sheet.number(field) or 0) > 0)
    has_no_name = sheet["algorithm"].str.fullmatch(r"[\W_]*") & (sheet["algorithm"].str.len() < 4)
    is_remark = (has_no_dimension | has_no_name).astype(bool)
    if "status" in sheet:
        is_remark &= ~sheet["status"].str.lower().isin(_STATUSES)
    for line in text.index[is_remark]:
        sheet.leave_out(line, " ".join(filter(None, text.loc[line])))
    sheet.text = text[~is_remark]


def _mapped(fields: pd.Series, convert: Callable[[str], object]) -> pd.Series:
    return fields.map({field: convert(field) for field in fields.unique()}).astype(object)


def _with_decimal_point(sheet: Sheet, field: str) -> str:
    number = sheet.number(field) if sheet.decimal in field else None
    return field if number is None else repr(number)


def _keys(sheet: Sheet, parameters: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame({name: _mapped(sheet[name], restore) for name in ("function", "algorithm")})
    if (nameless := (frame == "").any(axis="columns")).any():
        raise sheet.fault(nameless, "the function or the algorithm is empty")
    frame["dimension"] = sheet.whole_numbers("dimension")
    for name in ("instance", "budget"):
        frame[name] = sheet.numbers(name).fillna(0).clip(0, 2**53).astype(int)
    frame["method"] = _mapped(sheet["method"], restore) if "method" in sheet else frame["algorithm"]
    frame["goal"] = _mapped(sheet["goal"], str.lower) if "goal" in sheet else "min"
    is_built_in = frame["method"].isin(ALGORITHMS)
    for name in parameters:
        # Headings match in any letter case, but the column of a parameter C is not that of c.
        is_there = name in sheet and (sheet[name].name == name or sheet[name].name not in parameters)
        frame[name] = _settings(sheet, name, is_built_in) if is_there else ""
    _fill_in_archive_defaults(frame)
    if "trial" in sheet:
        frame["trial"] = sheet.whole_numbers("trial")
    return frame


def _fill_in_archive_defaults(frame: pd.DataFrame) -> None:
    """Fills in `archive` and `non_revisiting`, which the files leave empty where they have their defaults."""
    if "archive" in frame:
        frame.loc[(frame["archive"] == "") & (frame["method"] == "nrsa"), "archive"] = "true"
    if NON_REVISITING in frame:
        can_repeat = [name for name, algorithm in ALGORITHMS.items() if not algorithm.non_revisiting]
        frame.loc[(frame[NON_REVISITING] == "") & frame["method"].isin(can_repeat), NON_REVISITING] = "false"


def _settings(sheet: Sheet, name: str, is_built_in: pd.Series) -> pd.Series:
    """Returns a parameter's values as text.

    For a user's own algorithm, 'none' or 'NA' is an ordinary value.
    """

    def setting(field: str) -> str:
        number = sheet.number(field)
        if number is not None and not math.isnan(number):
            return f"{number:.15g}"
        return str(FLAG_WORDS[field.lower()]).lower() if field.lower() in FLAG_WORDS else restore(field)

    is_unset = _mapped(sheet[name], lambda field: math.isnan(sheet.number(field) or 0)).astype(bool)
    return _mapped(sheet[name], setting).mask(is_unset & is_built_in, "")


def _check_settings(sheet: Sheet, frame: pd.DataFrame) -> None:
    """Refuses invalid parameter values, which would otherwise be taken for further values of a sweep."""
    for algorithm in ALGORITHMS.values():
        own = frame["method"] == algorithm.name
        for parameter in (p for p in algorithm.parameters if p.name in frame):
            for setting in frame.loc[own, parameter.name].unique():
                try:
                    algorithm.resolve({parameter.name: setting or None})
                except InputError as error:
                    rows = own & (frame[parameter.name] == setting)
                    raise sheet.fault(rows, str(error).rstrip(".")) from None


def natural(text: str) -> list[int | str]:
    """Returns a key for natural sorting, which puts f2 before f10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]{1,18})", text))]


def by_value(settings: Iterable[str]) -> list[str]:
    """Returns a parameter's distinct values, in numerical order if they are numbers."""
    distinct = set(settings)
    try:
        return sorted(distinct, key=float)
    except ValueError:
        return sorted(distinct, key=natural)
