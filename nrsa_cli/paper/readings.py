"""Tables of the possible readings of NrSA, beside the published fitness and archive sizes."""

from collections.abc import Iterator

from nrsa_cli.common.summaries import mean_and_sd
from nrsa_cli.experiment.analysis.samples import SampleGrid, problem_names
from nrsa_cli.paper.published import published
from nrsa_cli.paper.verdicts import ARCHIVE_TOLERANCE, agrees
from nrsa_cli.report.document import Table

_FIT_NOTE = (
    "The floor t_min was fitted to the published 2-D archives, so its agreement is a fit and no reproduction."
)


def reading_tables(grid: SampleGrid) -> Iterator[Table]:
    yield _table(grid, "II", "best_fitness", "best fitness", "one SD", "scores")
    yield _table(grid, "IV", "archive_size", "archive size", f"{ARCHIVE_TOLERANCE:.0%}", "archives")


def _table(grid: SampleGrid, source: str, measure: str, words: str, tolerance: str, name: str) -> Table:
    values = {row: published().get((source, row[0], row[1], "nrsa")) for row in grid.rows}
    rows = [
        [*problem_names(row), *grid.texts(row, measure, bold=False), str(value or "–")]
        for row, value in values.items()
    ]
    comparable = {row: value for row, value in values.items() if value}
    counts = []
    for label in grid.columns:
        near = sum(
            agrees(source, v, *mean_and_sd(grid.sample(row, label, measure))) for row, v in comparable.items()
        )
        counts.append(f"{label}, {near} of {len(comparable)}")
    notes = [
        (
            f"{grid.style.legend}; the published values are means (SD), and † marks one that is corrected "
            "or in doubt."
        ),
        f"Cells within {tolerance} of the published value: {'; '.join(counts)}. {_FIT_NOTE}",
    ]
    caption = f"Readings of NrSA: {words}, beside Table {source} of Yuen and Chow"
    return Table(
        caption,
        [*grid.headings, *grid.columns, "published"],
        rows,
        notes,
        name=name,
        setting=grid.setting(),
        records=grid.records(measure),
    )
