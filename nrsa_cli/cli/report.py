"""nrsa report"""

from pathlib import Path

import click

from nrsa_cli.cli.options import folders_argument, format_option, warn

_SUFFIXES = {".tex": "latex", ".html": "html", ".htm": "html"}


@click.command()
@folders_argument
@format_option("markdown", "latex", "html", meaning="With --output, its suffix can choose too.")
@click.option("--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file.")
@click.option(
    "--standalone/--fragment",
    default=True,
    help="LaTeX: a document that compiles on its own (the default), or the tables alone, for \\input.",
)
@click.pass_context
def report(
    context: click.Context, folders: tuple[Path, ...], form: str, output: Path | None, standalone: bool
) -> None:
    """Print tables from CSV files. With no FOLDER: all under results/."""
    from nrsa_cli.analysis.results import find_folders, read_results
    from nrsa_cli.rendering.report import build_report

    if output and context.get_parameter_source("form") == click.core.ParameterSource.DEFAULT:
        form = _SUFFIXES.get(output.suffix.lower(), form)
    experiments = [read_results(folder, warn) for folder in find_folders(folders)]
    sections = [build_report(results) for results in experiments]
    if form == "html":
        from nrsa_cli.rendering.html import to_html
        from nrsa_cli.rendering.plots import figures

        text = to_html(sections, [figures(results, warn) for results in experiments])
    elif form == "latex":
        from nrsa_cli.rendering.latex import to_latex

        text = to_latex(sections, standalone, warn)
    else:
        from nrsa_cli.rendering.markdown import to_markdown

        text = to_markdown(sections)
    if output is None:
        click.echo(text, nl=False)
        return
    from nrsa_cli.common.files import replacing

    with replacing(output) as staged:
        staged.write_text(text, encoding="utf-8", errors="replace")
