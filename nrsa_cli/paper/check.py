"""`nrsa check`: compares experiments with the paper's tables, and with the claims of its conclusion.

`check_all` collects the verdict of verdicts.py on each cell, which decides the exit status. `claims` adds a
verdict on each of the paper's four claims, which never changes it.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nrsa_cli.common import limits, vocabulary
from nrsa_cli.common.summaries import digits, mean_and_sd, mean_with_sd
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.analysis.comparison import compare_columns, win_counts
from nrsa_cli.experiment.analysis.results import PROBLEM, Results
from nrsa_cli.experiment.analysis.samples import SampleGrid, with_scores
from nrsa_cli.experiment.analysis.statistics import ALPHA
from nrsa_cli.experiment.analysis.sweep_tables import sweeps_of
from nrsa_cli.paper import verdicts
from nrsa_cli.paper.depth import CELLS, depth_fit, depth_verdict
from nrsa_cli.paper.published import PAPER_TRIALS
from nrsa_cli.paper.tables import CAPTIONS
from nrsa_cli.paper.verdicts import FAILED, Requirements, paper_cells
from nrsa_cli.report.document import Bold, Section, Table

_VERDICTS = [verdicts.REPRODUCED, verdicts.KNOWN, verdicts.INCOMPARABLE, FAILED]

_PAPER_OVERHEAD = 5.0  # the seconds for 40,000 evaluations that the paper calls insignificant
_PAPER_MEMORY = 1e9  # the bytes of memory in the paper's PC
_LARGE_EFFECT = 0.14  # the customary bound for a large share of variance
_NO_DATA = "no data"


def check_all(experiments: list[Results], requirements: Requirements) -> tuple[list[Section], bool]:
    """Returns the check's report, and whether the check passed."""
    checked = [results for results in experiments if results.paper_table in CAPTIONS]
    others = [results for results in experiments if results.paper_table not in CAPTIONS]
    if not checked and not any(results.unfinished for results in others):
        raise InputError(
            f"{', '.join(str(results.folder) for results in others)}: nothing to check, as no manifest.json "
            "names a table of the paper. Add, for example, 'paper_table: II' to the config and run it again."
        )
    sections, scores, faults = [], [], []
    for results in checked:
        table, counts = _cell_table(results, requirements)
        sections.append(Section(results.name, [table]))
        if results.paper_table == "III":
            words, passed = depth_verdict(results, requirements.partial)
            sections[-1].blocks.append(words)
            faults += [] if passed else [f"{results.name}: {words}"]
        scores += [
            [results.name, name, *(str(count[word]) for word in _VERDICTS)] for name, count in counts.items()
        ]
        faults += [f"{results.name}: {fault}" for fault in _file_faults(results)]
        if failed := sum(count[FAILED] for count in counts.values()):
            faults.append(f"{results.name}: cells that failed: {failed}.")
        elif not _has_judged(results) and not results.unfinished:
            faults.append(f"{results.name}: no cell was judged, as none has what the table needs.")
    if not faults and not any(map(_has_judged, checked)):
        faults.append("no cell was judged, as the run is unfinished.")
    for results in experiments:
        if results.unfinished and not requirements.partial and (results.paper_table or not results.manifest):
            faults.append(f"{results.name}: {results.unfinished}")
    notes = (
        [f"Not checked, as the check has no rule for them: {', '.join(r.name for r in others)}."]
        if others
        else []
    )
    if requirements.min_trials < PAPER_TRIALS:
        notes.append(
            f"A reduced check: it asks for {requirements.min_trials} trials a cell, not {PAPER_TRIALS}."
        )
    if requirements.partial:
        notes.append("A partial check: missing cells do not fail it.")
    score = Table("Cells", ["experiment", "algorithm", *_VERDICTS], scores, notes)
    outcome = [Bold(f"{FAILED}: {fault}") for fault in faults] or [Bold("The check passed.")]
    return [*sections, Section("Summary", [score, claims(checked), *outcome])], not faults


def _has_judged(results: Results) -> bool:
    """Whether any number was compared. Times are compared only by their fit to the depths of all cells."""
    if results.paper_table == "III":
        fit = depth_fit(results)
        return fit is not None and len(fit.cells) >= CELLS
    return any(len(cell.trials) for cell in paper_cells(results))


def _cell_table(results: Results, requirements: Requirements) -> tuple[Table, dict[str, Counter[str]]]:
    rows, notes = [], dict[str, None]()
    counts: dict[str, Counter[str]] = {}
    for cell in paper_cells(results):
        word, remark = verdicts.judge(cell, requirements)
        counts.setdefault(cell.reading.partition(" c=")[0], Counter())[word] += 1
        sample, value = verdicts.sample_of(cell), cell.published
        numbers = str(len(sample)), mean_with_sd(*mean_and_sd(sample)), str(value or "–")
        rows.append([cell.function, str(cell.dimension), cell.reading, *numbers, word, remark])
        if word == verdicts.KNOWN:
            name = remark.partition(";")[0]
            notes[f"{name}: {verdicts.DIFFERENCES[name]}"] = None
        if value and value.reason:
            notes[f"† {cell.function}: {value.reason}"] = None
    headings = ["function", "D", "algorithm", "n", "ours", "published", "verdict", "remark"]
    return Table(CAPTIONS[results.paper_table or ""], headings, rows, list(notes), keys=3, prose=2), counts


def _file_faults(results: Results) -> Iterator[str]:
    """Yields a fault if summary.csv does not follow from trials.csv."""
    summary = results.read(vocabulary.SUMMARY, ["trials", "best_fitness_mean"])
    if summary is None:
        return
    keys = [*PROBLEM, "budget", "algorithm", *results.parameters]
    cells = dict(iter(results.trials.groupby(keys)))
    for line, row in summary.iterrows():
        trials = cells.get(tuple(row[keys]), results.trials.iloc[:0])
        for name in ("best_fitness", "archive_size") if len(trials) else ():
            stated = [row.get(f"{name}_{statistic}", np.nan) for statistic in ("mean", "sd")]
            actual = mean_and_sd(trials[name].dropna())
            # The tolerance allows for the digits that a spreadsheet drops.
            if not np.allclose(
                stated, actual, 1e-4, 1e-6 * abs(np.nan_to_num(actual[0])) + 1e-9, equal_nan=True
            ):
                yield f"{vocabulary.SUMMARY}, line {line}, does not match {name} in {vocabulary.TRIALS}."
                return


def claims(experiments: list[Results]) -> Table:
    cells = {
        (cell.function, cell.dimension, cell.reading): cell.trials.assign(algorithm=cell.reading)
        for results in experiments
        if results.paper_table in ("II", "III", "IV", "II-ASA")
        for cell in paper_cells(results)
        if cell.trials["ok"].any() and not cell.wrong_setting()
    }
    frame = with_scores(pd.concat(cells.values())) if cells else None
    nrsa = None if frame is None or "nrsa" not in set(frame["algorithm"]) else frame
    findings = {
        "1. NrSA finds better values than ASA": _accuracy(nrsa),
        "2. NrSA's overhead is small": _overhead(nrsa),
        "3. Archive, time and memory are low at D = 40": _footprint(nrsa),
        "4. The resolution d is no key factor": _resolution(experiments),
    }
    rows = [[claim, verdict] for claim, (verdict, _) in findings.items()]
    notes = [f"Claim {number}: {evidence}" for number, (_, evidence) in enumerate(findings.values(), 1)]
    return Table("The claims of the paper's conclusion", ["claim", "verdict"], rows, notes, keys=1, prose=1)


def _accuracy(frame: pd.DataFrame | None) -> tuple[str, str]:
    if frame is None or "asa" not in set(frame["algorithm"]):
        return _NO_DATA, "needs table2."
    grid = SampleGrid(frame, PROBLEM, "algorithm", ["nrsa", "asa", "quenched asa"])
    leads, words = [], []
    for rival in grid.columns[1:]:
        results = compare_columns(grid, "nrsa", rival)
        counts = Counter(test.verdict for test in results)
        leads.append(counts["win"] > counts["loss"])
        words.append(
            f"{win_counts(results)} against {'the printed ASA' if rival == 'asa' else 'quenched ASA'}"
        )
    verdict = "not shown"
    if leads[0]:
        verdict = "holds" if all(leads) else "holds against the printed ASA only"
    return verdict, f"NrSA's win/tie/loss is {', and '.join(words)}."


def _overhead(frame: pd.DataFrame | None) -> tuple[str, str]:
    if frame is None or "asa" not in set(frame["algorithm"]):
        return _NO_DATA, "needs table3."
    times = frame.pivot_table("seconds", PROBLEM, "algorithm").reindex(columns=["nrsa", "asa"])
    overhead = (times["nrsa"] - times["asa"]).max()
    return "holds" if overhead <= _PAPER_OVERHEAD else "does not hold", (
        f"NrSA's time less ASA's is at most {digits(overhead, 2)} s a trial; "
        f"the paper accepts {_PAPER_OVERHEAD:g} s."
    )


def _footprint(frame: pd.DataFrame | None) -> tuple[str, str]:
    if frame is None or (trials := frame.query("algorithm == 'nrsa' and dimension == 40")).empty:
        return _NO_DATA, "needs table4."
    leaves, seconds, leaf = trials["archive_size"].max(), trials["seconds"].max(), limits.leaf_bytes(40, 100)
    low = leaves * leaf < _PAPER_MEMORY / 10 and seconds < _PAPER_OVERHEAD
    return "holds" if low else "does not hold", (
        f"the largest archive has {leaves:,.0f} leaves, or {leaves * leaf / 1e6:.1f} MB at our {leaf} "
        f"bytes a leaf (the paper assumes 24), and the longest trial took {digits(seconds, 2)} s. "
        f"Low means under a tenth of the paper's 1 GB, and under {_PAPER_OVERHEAD:g} s."
    )


def _resolution(experiments: list[Results]) -> tuple[str, str]:
    stability = (results for results in experiments if results.paper_table == "VII" and len(results.trials))
    sweep = next(
        (sweep for results in stability for sweep in sweeps_of(results) if sweep.parameter == "d"), None
    )
    if sweep is None:
        return _NO_DATA, "needs table7."
    tests = sweep.tests()
    significant = {row[0]: size for row, (_, p, size) in tests.items() if p < ALPHA}
    large = [function for function, size in significant.items() if size >= _LARGE_EFFECT]
    return "does not hold" if large else "not refuted", (
        f"d has a significant effect on {len(significant)} of {len(tests)} functions, and a large one "
        f"(ε² ≥ {_LARGE_EFFECT}) on {', '.join(large) or 'none'}."
    )
