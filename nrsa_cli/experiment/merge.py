"""`nrsa merge`: joins experiments' folders into one.

A trial is known by its cell and its seed, so the same trial counts once, and other seeds add trials. The
folders' trials are put into one frame, which says where each comes from and what it is now called. All
files are then written from that frame. A merged folder has no store, so its convergence.csv gets every
improvement that the inputs' stores have.
"""

import itertools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import file_digest
from nrsa_cli.common.files import move
from nrsa_cli.common.summaries import mean_and_sd
from nrsa_cli.common.text import counted
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.analysis.results import PROBLEM, Results, Warn, read_results
from nrsa_cli.experiment.analysis.runs import Improvements, error_of
from nrsa_cli.experiment.columns import csv_field, csv_line
from nrsa_cli.experiment.folder import OUTDATED, moved_aside, outdated_reports
from nrsa_cli.experiment.manifest import find_folders, manifest_text, read_manifest
from nrsa_cli.problems.pareto import hypervolume, reference_point

# the settings of a cell that only the manifest has
_RULES = ("target", "target_error", "patience", "time_limit", "min_gain", "code")
_RULE_COLUMNS = [f"rule {name}" for name in _RULES]  # a user's parameter may have a rule's name
_CODE = "rule code"
_COPIED = (vocabulary.SOLUTIONS, vocabulary.FRONT, vocabulary.PARAMETERS, vocabulary.TRACE, vocabulary.BOXES)
# the parts of a function's description that say where or how fast it runs, and not what it computes
_INCIDENTAL = ("python", "command", "steps", "spec")
_CURVE = ("evaluations", "best_fitness", "error")
_NOTHING_MERGED = "Nothing was merged."


def merge(given: list[Path], output: Path, warn: Warn) -> str:
    """Writes the merged folder, and returns a sentence on what it holds."""
    folders = find_folders(given)
    _check_output(output, folders)
    inputs = _read(folders, warn)
    functions = _own_functions(inputs)
    trials = pd.concat(
        [_trials_of(results, number) for number, results in enumerate(inputs)], ignore_index=True
    )
    _assume_recorded_code(trials, inputs, warn)
    trials["label"] = _labels(trials, inputs, warn)
    kept = _renumbered(_each_once(trials, inputs[0].parameters, warn), inputs[0].parameters)
    output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".nrsa-staging", dir=output) as stage:
        _MergedFiles(inputs, kept, Path(stage), warn).write(output.resolve().name, functions)
        _move_in(Path(stage), output, warn)
    twice = f", and {len(trials) - len(kept):,} more that stood twice" if len(kept) < len(trials) else ""
    return (
        f"{counted(len(kept), 'trial')} from {counted(len(inputs), 'folder')}{twice}. Files are in {output}."
    )


def _check_output(output: Path, folders: list[Path]) -> None:
    for folder in folders:
        if output.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"--output: {output} would change the input {folder}. Name a new folder.")
    if output.exists() and any(output.iterdir()) and "merged" not in read_manifest(output):
        raise InputError(
            f"--output: {output} has files, and is not from an earlier merge. Name a new folder."
        )


def _read(folders: list[Path], warn: Warn) -> list[Results]:
    """Reads the folders, each with the parameters of all, so that their rows have the same keys."""
    names = [name for folder in folders for name in read_manifest(folder).get("parameters", [])]
    inputs = [read_results(folder, warn, parameters=list(dict.fromkeys(names))) for folder in folders]
    for results in inputs:
        if not results.manifest or results.has_only_summary or results.trials["seed"].isna().any():
            raise InputError(
                f"{results.folder}: a merge needs {vocabulary.MANIFEST}, and {vocabulary.TRIALS} with its "
                f"seeds. Run the experiment to get them. {_NOTHING_MERGED}"
            )
        if (results.folder / vocabulary.EVALUATIONS).is_file():
            warn(
                f"Only trials are merged. The log of calls, and the answer from it, stay in {results.folder}."
            )
    if not (inputs := [results for results in inputs if len(results.trials)]):
        raise InputError(f"no trial has finished in these folders. {_NOTHING_MERGED}")
    return inputs


def _own_functions(inputs: list[Results]) -> dict[str, Any]:
    """Returns the descriptions of users' functions, and refuses one name for two functions."""
    for one, other in itertools.combinations(inputs, 2):
        for name in sorted(set(one.trials["function"]) & set(other.trials["function"])):
            ours, theirs = (_essence(results.own_functions.get(name)) for results in (one, other))
            if differences := ", ".join(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
                raise InputError(
                    f"the function '{name}' differs in its {differences} between {one.folder} and "
                    f"{other.folder}. Give one of them another 'name', or run it again. {_NOTHING_MERGED}"
                )
    return {name: described for results in inputs for name, described in results.own_functions.items()}


def _essence(described: dict[str, Any] | None) -> dict[str, Any]:
    """Returns what decides a function's values. One that is not described is built in."""
    if described is None:
        return {}
    essence = {"optimum": described.get("spec", {}).get("optimum"), **described}
    code = [essence.pop(key, None) for key in ("revision", "unlogged")]
    return {"code": code} | {key: value for key, value in essence.items() if key not in _INCIDENTAL}


def _trials_of(results: Results, source: int) -> pd.DataFrame:
    """Returns a folder's trials, each with its `source`, its rules as JSON, and its `stem`.

    The stem is the label before an earlier merge added the settings in which its cells differ.
    """
    rules = {cell: [json.dumps(group.get(name)) for name in _RULES] for cell, group in results.settings()}
    stems = {group["label"]: group["stem"] for group in results.groups if "stem" in group}
    trials = results.trials
    cells = zip(trials["algorithm"], trials["function"], trials["dimension"], trials["instance"], strict=True)
    found = pd.DataFrame(
        [rules.get(cell, ["null"] * len(_RULES)) for cell in cells], trials.index, _RULE_COLUMNS
    )
    return pd.concat([trials, found], axis="columns").assign(
        source=source, stem=trials["algorithm"].replace(stems)
    )


def _assume_recorded_code(trials: pd.DataFrame, inputs: list[Results], warn: Warn) -> None:
    """Earlier releases did not record an algorithm's code. It is taken to be that of the other folders."""
    for (label, _), own in trials.groupby(["stem", "method"], sort=False):
        unknown = own[own[_CODE] == "null"]
        if len(unknown) and own["source"].nunique() > 1:
            folders = ", ".join(str(inputs[source].folder) for source in unknown["source"].unique())
            warn(f"The code of '{label}' is not recorded in {folders}, so it is taken to be the same in all.")
            if len(recorded := set(own[_CODE]) - {"null"}) == 1:
                trials.loc[unknown.index, _CODE] = recorded.pop()


def _labels(trials: pd.DataFrame, inputs: list[Results], warn: Warn) -> pd.Series:
    """Returns each trial's label, with the settings added in which that label's cells differ."""
    labels, settings = trials["stem"].astype(object), ["method", *inputs[0].parameters, *_RULE_COLUMNS]
    for label, own in trials.groupby("stem", sort=False):
        if names := _clashing(own, settings):
            labels[own.index] = [f"{label} ({_in_words(values)})" for values in own[names].to_dict("records")]
            origins = _origins(own, labels, inputs)
            warn(f"'{label}' differs between the folders, so it is kept apart as {origins}.")
        if _clashing(own, ["cap"]):
            origins = _origins(own, own["cap"].map("{:,.0f}".format), inputs)
            warn(f"'{label}' differs in its budget, and each gets its own tables: {origins}.")
    return labels


def _clashing(trials: pd.DataFrame, settings: list[str]) -> list[str]:
    """Returns the settings in which the folders disagree about one label.

    Settings may differ between problems, and within a sweep that one folder holds whole. Code may not.
    """
    if "method" in settings and trials["method"].nunique() > 1:
        within = {name for _, own in trials.groupby("method") for name in _clashing(own, settings)}
        return [name for name in settings if name == "method" or name in within]
    names = {_CODE} if trials[_CODE].nunique() > 1 else set()
    for _, problem in trials.groupby(PROBLEM):
        variants = problem.drop_duplicates(["source", "algorithm", *settings])
        if variants.value_counts(["source", "algorithm"]).max() < len(variants.drop_duplicates(settings)):
            # A target is a value, and so may differ between instances.
            scopes = {name: ["instance"] if name == "rule target" else PROBLEM for name in settings}
            names |= {name for name in settings if problem.groupby(scopes[name])[name].nunique().max() > 1}
    return [name for name in settings if name in names]


def _in_words(settings: dict[str, str]) -> str:
    values = {name.removeprefix("rule "): value.strip('"') for name, value in settings.items()}
    return ", ".join(f"{name}={'none' if value in ('', 'null') else value}" for name, value in values.items())


def _origins(trials: pd.DataFrame, variants: pd.Series, inputs: list[Results]) -> str:
    sources = trials.groupby(variants[trials.index], sort=False)["source"].unique()
    return "; ".join(
        f"{variant} from {', '.join(str(inputs[source].folder) for source in own)}"
        for variant, own in sources.items()
    )


def _cell_keys(parameters: list[str]) -> list[str]:
    return [*PROBLEM, "instance", "cap", "label", *parameters]


def _each_once(trials: pd.DataFrame, parameters: list[str], warn: Warn) -> pd.DataFrame:
    """Keeps the first of each trial's copies, or the first that is ok."""
    identity = [*_cell_keys(parameters), "seed"]
    values = trials[trials["ok"]].groupby(identity)["best_fitness"]
    if count := int((~np.isclose(values.min(), values.max(), rtol=1e-9, atol=0)).sum()):
        warn(
            f"The same seed gave different results in {counted(count, 'trial')}, as it can with noise, "
            "a time limit, another processor or other code. The first folder's result counts."
        )
    return trials.sort_values("ok", ascending=False, kind="stable").drop_duplicates(identity).sort_index()


def _renumbered(trials: pd.DataFrame, parameters: list[str]) -> pd.DataFrame:
    """Numbers each cell's trials from 0, and puts them in the order of the files."""
    cells = trials.groupby(_cell_keys(parameters), sort=False)
    return trials.assign(number=cells.cumcount(), cell=cells.ngroup()).sort_values(["cell", "number"])


class _MergedFiles:
    """Writes the merged folder's files into `stage`. `trials` are those that are kept."""

    def __init__(self, inputs: list[Results], trials: pd.DataFrame, stage: Path, warn: Warn) -> None:
        self._inputs, self._trials, self._stage, self._warn = inputs, trials, stage, warn
        self._parameters = inputs[0].parameters
        keys = trials.assign(
            algorithm=trials["label"], budget=trials["cap"].astype(int), trial=trials["number"]
        )
        optional = {
            "instance": keys["instance"].any(),
            "goal": (keys["goal"] == "max").any(),
            "budget": keys["budget"].nunique() > 1,
            "method": (keys["method"] != keys["algorithm"]).any(),
        }
        keys["instance"] = keys["instance"].astype(object).where(keys["instance"] > 0, "")
        names = [*(name for name in vocabulary.KEYS if optional.get(name, True)), *self._parameters, "trial"]
        self._keys = keys[names].astype(object).map(csv_field)  # each trial's first columns in every file

    def write(self, name: str, functions: dict[str, Any]) -> None:
        files = {file: self._copied(file) for file in (vocabulary.TRIALS, *_COPIED)}
        files[vocabulary.CONVERGENCE], coarse = self._convergence()
        references = self._measure_fronts(files[vocabulary.TRIALS], files[vocabulary.FRONT])
        for file in (vocabulary.SOLUTIONS, vocabulary.CONVERGENCE):
            if lacking := [str(one.folder) for one in self._inputs if not (one.folder / file).is_file()]:
                self._warn(f"There is no {file} in {', '.join(lacking)}, so the merged folder has none.")
                del files[file]
        for file, fields in files.items():
            if len(fields.columns):
                self._write(file, self._keys.loc[fields.index], fields)
        self._write_summary([name for name in vocabulary.MEASURES if name in files[vocabulary.TRIALS]])
        manifest = self._manifest(name) | ({"reference_points": references} if references else {})
        manifest["merged"] = {
            "from": [
                {key: one.manifest.get(key) for key in ("name", "versions", "machine")}
                for one in self._inputs
            ],
            "objectives": functions,
            "at_checkpoints": sorted(coarse),
        }
        manifest["files"] = {path.name: file_digest(path) for path in sorted(self._stage.iterdir())}
        (self._stage / vocabulary.MANIFEST).write_text(manifest_text(manifest), encoding="utf-8", newline="")

    def _write(self, name: str, keys: pd.DataFrame, fields: pd.DataFrame) -> None:
        with (self._stage / name).open("w", encoding="utf-8", newline="") as file:
            file.write(csv_line([*keys, *fields]) + "\n")
            rows = pd.DataFrame(np.hstack([keys.to_numpy(object), fields.to_numpy(object)]))
            rows.to_csv(file, header=False, index=False, lineterminator="\n")

    def _by_input(self) -> Iterator[tuple[Results, pd.DataFrame]]:
        return ((self._inputs[source], own) for source, own in self._trials.groupby("source"))

    def _in_order(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        """Joins rows that are indexed by their trial."""
        rows = pd.concat(parts) if parts else pd.DataFrame()
        return rows.iloc[np.argsort(self._trials.index.get_indexer(rows.index), kind="stable")]

    def _copied(self, name: str) -> pd.DataFrame:
        """Returns the kept trials' rows of a file, without their keys."""
        parts = []
        for results, own in self._by_input():
            if (found := results.read_as_text(name)) is not None:
                keys, fields = found[0], found[1].rename(columns=self._renamed(results))
                places = pd.MultiIndex.from_frame(own[results.keys]).get_indexer(
                    pd.MultiIndex.from_frame(keys[results.keys])
                )
                parts.append(fields[places >= 0].set_axis(own.index[places[places >= 0]]))
        return self._in_order(parts)

    def _renamed(self, results: Results) -> dict[str, str]:
        """Returns new headings for a user's variables and outputs that are named like another's parameter."""
        described = results.own_functions.values()
        variables = {variable["name"] for one in described for variable in one.get("variables", [])}
        return {name: f"{'variable' if name in variables else 'output'}_{name}" for name in self._parameters}

    def _convergence(self) -> tuple[pd.DataFrame, set[str]]:
        """Returns the rows of convergence.csv, and the functions for which they have only checkpoints."""
        rows, coarse = [], set()
        for results, own in self._by_input():
            if (results.folder / vocabulary.CONVERGENCE).is_file():
                improvements = Improvements(results)
                for place, trial in own[own["ok"]].to_dict("index").items():
                    rows += [(place, n, value, error_of(value, trial)) for n, value in improvements.of(trial)]
                improvements.warn_if_coarse()
                coarse |= improvements.coarse
        curves = pd.DataFrame(rows, columns=["place", *_CURVE]).set_index("place")
        curves = curves if self._trials["error"].notna().any() else curves.drop(columns="error")
        return self._in_order([curves]), coarse

    def _measure_fronts(self, fields: pd.DataFrame, fronts: pd.DataFrame) -> dict[str, dict[str, float]]:
        """Computes each hypervolume anew, since it depends on a reference point that all trials share."""
        references: dict[str, dict[str, float]] = {}
        with_front = self._trials[self._trials["hypervolume"].notna()]
        for _, own in with_front.groupby([*PROBLEM, "instance"]):
            corners = {
                source: _reference_of(self._inputs[source], part.iloc[0])
                for source, part in own.groupby("source")
            }
            if (rows := fronts[fronts.index.isin(own.index)]).empty:
                continue
            problem, corner = corners[own["source"][rows.index[0]]]
            headings = [f"output_{name}" if f"output_{name}" in rows else name for name in corner]
            values = rows[headings].to_numpy(float)
            # A reference point is worse than its own folder's fronts, which shows each objective's direction.
            signs = np.sign(np.array(list(corner.values())) - values[0])
            reference = reference_point(values * signs)
            references[problem] = dict(zip(corner, (reference * signs).tolist(), strict=True))
            volumes = [hypervolume(values[rows.index == place] * signs, reference) for place in own.index]
            self._trials.loc[own.index, "hypervolume"] = volumes
            fields.loc[own.index, "hypervolume"] = list(map(repr, volumes))
        return references

    def _write_summary(self, measures: list[str]) -> None:
        keys = self._keys.drop(columns=["instance", "trial"], errors="ignore")
        has_limits, rows, firsts = not self._trials["feasible"].all(), [], []
        for _, cell in self._trials.groupby([keys[name] for name in keys], sort=False):
            finished = cell[cell["ok"]]
            row: dict[str, float] = {"trials": len(finished), "failed": len(cell) - len(finished)}
            row |= {"feasible": int(finished["feasible"].sum())} if has_limits else {}
            for name in measures:
                counting = finished[finished["feasible"]] if name in ("best_fitness", "error") else finished
                row |= zip((f"{name}_mean", f"{name}_sd"), mean_and_sd(counting[name].dropna()), strict=True)
            rows.append(row)
            firsts.append(cell.index[0])
        self._write(vocabulary.SUMMARY, keys.loc[firsts], pd.DataFrame(rows, dtype=object))

    def _manifest(self, name: str) -> dict[str, Any]:
        def shared(key: str) -> Any:
            first, *others = (results.manifest.get(key) for results in self._inputs)
            return first if all(other == first for other in others) else None

        count, ok = len(self._trials), int(self._trials["ok"].sum())
        return {
            "format": vocabulary.FORMAT,
            "format_version": vocabulary.FORMAT_VERSION,
            "name": name,
            "paper_table": shared("paper_table"),
            "finished": True,
            "trials": {"planned": count, "ok": ok, "failed": count - ok},
            "parameters": self._parameters,
            "versions": shared("versions") or {},
            "machine": shared("machine") or {},
            "config": {"objectives": {}, "groups": list(self._groups())},
        }

    def _groups(self) -> Iterator[dict[str, Any]]:
        labels = [label for results in self._inputs for label in results.algorithms]
        trials = self._trials.sort_values(
            "algorithm", key=lambda column: column.map(labels.index), kind="stable"
        )
        settings = ["label", "method", "cap", *PROBLEM, *self._parameters, *_RULE_COLUMNS]
        for _, cell in trials.groupby(settings, sort=False):
            first = cell.iloc[0]
            rules = {name: json.loads(first[f"rule {name}"]) for name in _RULES}
            yield {
                "algorithm": first["method"],
                "label": first["label"],
                "stem": first["stem"],
                "params": {name: first[name] for name in self._parameters if first[name]},
                "trials": int(cell["number"].max()) + 1,
                "budget": int(first["cap"]),
                "dimension": int(first["dimension"]),
                **{name: value for name, value in rules.items() if value is not None or name == "target"},
                "function": [first["function"]],
                "instance": [instance for instance in cell["instance"].unique().tolist() if instance],
            }


def _reference_of(results: Results, trial: pd.Series) -> tuple[str, dict[str, float]]:
    """Returns the manifest's name for a trial's problem, and its reference point."""
    corners, instance = results.manifest.get("reference_points", {}), trial["instance"]
    in_full = f"{trial['function']}, D = {trial['dimension']}" + (
        f", instance {instance}" if instance else ""
    )
    problem = in_full if in_full in corners else trial["function"]
    if problem not in corners or not (results.folder / vocabulary.FRONT).is_file():
        raise InputError(
            f"{results.folder}: hypervolumes need {vocabulary.FRONT} and its reference point. Run the "
            f"experiment to get them. {_NOTHING_MERGED}"
        )
    return problem, corners[problem]


def _move_in(stage: Path, output: Path, warn: Warn) -> None:
    """Replaces an earlier merge. Its reports, and any file that was edited since, are kept in a subfolder."""
    earlier = read_manifest(output).get("files", {})
    digests = {path.name: file_digest(path) for path in sorted(stage.iterdir(), key=lambda p: p.suffix)}
    old = [
        output / name for name in (vocabulary.TRIALS, vocabulary.SUMMARY, vocabulary.CONVERGENCE, *_COPIED)
    ]
    edited = [path for path in old if path.is_file() and file_digest(path) != earlier.get(path.name)]
    if aside := [*edited, *outdated_reports(output, digests)]:
        names = ", ".join(path.name for path in aside)
        warn(f"{OUTDATED}, and so moved to {moved_aside(output, aside)}: {names}.")
    for path in old:
        if path.name not in digests:
            path.unlink(missing_ok=True)
    for name in digests:
        move(stage / name, output / name)
