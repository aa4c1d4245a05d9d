"""The paper's tables, with our values beside the published ones."""

import math

from nrsa_cli.common.summaries import digits, mean_and_sd
from nrsa_cli.experiment.analysis.comparison import marked_scores, with_part
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.samples import RowKey, SampleGrid, problem_names
from nrsa_cli.paper.published import Published, published
from nrsa_cli.report.document import Table, slug

MEASURES = {"III": "seconds", "IV": "archive_size"}  # the other tables show the best fitness
CAPTIONS = {
    "II": "Best fitness (Table II of Yuen and Chow)",
    "III": "Processing time in seconds (Table III of Yuen and Chow)",
    "IV": "Archive size (Table IV of Yuen and Chow, printed as VI)",
    "V": "Best fitness for each c (Table V of Yuen and Chow)",
    "VII": "Stability (Table VII of Yuen and Chow)",
    "II-ASA": "Readings of ASA, beside the ASA column in Table II of Yuen and Chow",
}
_TIME_NOTE = (
    "Our time covers setting up, searching, the archive and the function, but not compilation. On NrSA's "
    "grid the function's terms for each axis are tabulated once a trial, within that time; ASA computes "
    "them at each call. The overhead is NrSA's mean less ASA's. The paper used a 3.2 GHz PC."
)


def paper_table(results: Results, grid: SampleGrid, part: str) -> Table | None:
    table = results.paper_table
    if table not in CAPTIONS or table == "V" or grid.timed:
        return None
    methods = dict(zip(grid.frame["algorithm"], grid.frame["method"], strict=True))
    source, shown = ("II", ["asa"]) if table == "II-ASA" else (table, list(dict.fromkeys(methods.values())))
    columns = {(its_table, method) for its_table, _, _, method in published()}
    shown = [method for method in shown if (source, method) in columns]
    has_overhead = table == "III" and sorted(methods.values()) == ["asa", "nrsa"]
    marked = None if table in MEASURES else marked_scores(grid)
    rows, reasons = [], dict[str, list[str]]()
    for row in grid.rows:
        values = {method: published().get((source, row[0], row[1], method)) for method in shown}
        ours = marked.texts[row] if marked else grid.texts(row, MEASURES[table], bold=table != "IV")
        overhead = _overhead(grid, row, methods, values) if has_overhead else []
        rows.append(
            [
                *problem_names(row),
                *ours,
                *(str(v or "–") for v in values.values()),
                *overhead,
                *grid.size_text(row),
            ]
        )
        for value in values.values():
            if value and value.reason:
                reasons.setdefault(value.reason, []).append(row[0])
    headings = [*grid.headings, *grid.columns, *(f"published {method}" for method in shown)]
    if has_overhead:
        headings += ["overhead", "published overhead"]
    headings += grid.size_heading
    notes = [f"{grid.legend('our')} {grid.size_note()} The published values are means (SD)."]
    notes += [f"† {', '.join(dict.fromkeys(functions))}: {reason}" for reason, functions in reasons.items()]
    if table == "III":
        notes.append(
            f"{_TIME_NOTE} Ours: {results.manifest.get('machine', {}).get('processor') or 'unknown'}."
        )
    if table == "II-ASA":
        notes.append(_closeness(grid))
    setting = grid.setting() + (marked.legend if marked else "")
    records = marked.records if marked else grid.records(MEASURES[table])
    caption, name = with_part(CAPTIONS[table], part), slug("scores", part)
    return Table(caption, headings, rows, notes, name=name, setting=setting, records=records)


def _overhead(
    grid: SampleGrid, row: RowKey, methods: dict[str, str], values: dict[str, Published | None]
) -> list[str]:
    ours = {method: mean_and_sd(grid.sample(row, label, "seconds"))[0] for label, method in methods.items()}
    theirs = {method: value.mean if value else math.nan for method, value in values.items()}
    return [digits(times["nrsa"] - times["asa"], 3) for times in (ours, theirs)]


def _closeness(grid: SampleGrid) -> str:
    cells = {row: value for row in grid.rows if (value := published().get(("II", row[0], row[1], "asa")))}
    counts = []
    for label in grid.columns:
        near = sum(v.is_within_one_sd(*mean_and_sd(grid.sample(row, label))) for row, v in cells.items())
        counts.append(f"{label}, {near} of {len(cells)}")
    return (
        f"Cells within one SD of the published value: {'; '.join(counts)}. The fixed step was fitted to "
        "those values, so its agreement is a fit and no reproduction."
    )
