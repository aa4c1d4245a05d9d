"""Renders a report as one HTML page that needs no other file."""

import base64
import itertools
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nrsa_cli.report.charts.study_charts import charts_of
from nrsa_cli.report.document import (
    GENERATOR,
    RELOADING,
    Answer,
    Bold,
    ChartPlace,
    ReportBlock,
    RoundedNumber,
    Section,
    Table,
)
from nrsa_cli.report.figure_style import Plot, render
from nrsa_cli.report.html.plotly_charts import PageChart, page_chart
from nrsa_cli.study.sections.view import StudyView


class PagePart(NamedTuple):
    """What the page shows of one experiment."""

    section: Section
    studies: list[StudyView]
    plots: list[Plot]


def to_html(parts: list[PagePart], reloading: bool = False) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=StrictUndefined,
    )
    kinds = Answer, Bold, ChartPlace, RoundedNumber, Table
    tests: dict[str, Any] = {kind.__name__: partial(_is_a, kind) for kind in kinds}
    environment.tests.update(tests)
    environment.filters["runs"] = _runs
    environment.filters["png"] = lambda plot: base64.b64encode(render(plot, "png", dpi=150)).decode()
    environment.filters["charts"] = _charts
    library = _chart_library() if any(study.results for part in parts for study in part.studies) else ""
    page = environment.get_template("page.html")
    return (
        page.render(parts=parts, library=library, marks=GENERATOR + (RELOADING if reloading else "")) + "\n"
    )


def _is_a(kind: type, value: object) -> bool:
    return isinstance(value, kind)


def _runs(blocks: list[ReportBlock]) -> list[list[ReportBlock]]:
    """Groups consecutive blocks of one kind, so that answers can stand side by side."""
    return [list(run) for _, run in itertools.groupby(blocks, type)]


def _charts(studies: list[StudyView]) -> dict[ChartPlace, PageChart]:
    return {place: page_chart(study, chart) for study in studies for place, chart in charts_of(study).items()}


def _chart_library() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()
