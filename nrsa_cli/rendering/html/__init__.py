"""Renders a report as one HTML page that needs no other file."""

import base64
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nrsa_cli.analysis.document import Bold, Section, Table
from nrsa_cli.analysis.study.calls import Study
from nrsa_cli.rendering.figures.drawing import Plot, render
from nrsa_cli.rendering.html.charts import StudyCharts

RELOADING = '<meta http-equiv="refresh" content="15">'


class Part(NamedTuple):
    """One experiment."""

    section: Section
    studies: list[Study]
    plots: list[Plot]


def to_html(parts: list[Part], reloading: bool = False) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=StrictUndefined,
    )
    environment.tests["bold"] = lambda value: isinstance(value, Bold)
    environment.tests["table"] = lambda value: isinstance(value, Table)
    environment.filters["png"] = lambda plot: base64.b64encode(render(plot, "png", dpi=150)).decode()
    environment.filters["charts"] = StudyCharts
    library = _chart_library() if any(study.results for part in parts for study in part.studies) else ""
    page = environment.get_template("page.html")
    return page.render(parts=parts, library=library, reloading=RELOADING if reloading else "") + "\n"


def _chart_library() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()
