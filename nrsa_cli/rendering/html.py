"""Renders a report as one HTML page that needs no other file."""

import base64
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nrsa_cli.analysis.document import Bold, Section, Table
from nrsa_cli.rendering.drawing import Plot, render


def to_html(sections: list[Section], plots: list[list[Plot]]) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=StrictUndefined,
    )
    environment.tests["bold"] = lambda value: isinstance(value, Bold)
    environment.tests["table"] = lambda value: isinstance(value, Table)
    environment.filters["png"] = lambda plot: base64.b64encode(render(plot, "png", dpi=130)).decode()
    return (
        environment.get_template("page.html").render(sections=list(zip(sections, plots, strict=True))) + "\n"
    )
