"""The commands that read a folder of results: report, plot, export and merge."""

import math
from pathlib import Path
from typing import Any

import click

from nrsa_cli.cli.options import Number, ResultsFolder, Whole, folders_argument, format_option, warn

_SUFFIXES = {".tex": "latex", ".html": "html", ".htm": "html", ".csv": "csv"}

_only_option = click.option(
    "--only", metavar="A,B", multiple=True, help="Only these algorithms, in this order."
)
_alpha_option = click.option(
    "--alpha", type=Number(0, 1, is_open=True), metavar="P", help="The level of the tests.  [default: 0.05]"
)


@click.command()
@folders_argument
@format_option(
    "markdown",
    "latex",
    "html",
    "csv",
    meaning="csv: a --table, unrounded. The suffix of --output can choose too.",
)
@click.option("--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file.")
@click.option(
    "--standalone/--fragment",
    default=True,
    help="LaTeX: a document that compiles on its own (the default), or the tables alone, for \\input.",
)
@click.option(
    "--table",
    metavar="NAME",
    help="Only this table, by its name or number: scores, tests, targets, bias, best, sensitivity, …",
)
@click.option(
    "--summary",
    "centre",
    type=click.Choice(["mean", "median"], case_sensitive=False),
    help="Mean and SD, or median and IQR.  [default: mean]",
)
@click.option("--digits", type=Whole(1, 17), help="Significant digits of that summary.")
@click.option(
    "--target-error",
    "target_errors",
    type=Number(0, math.inf),
    metavar="E",
    multiple=True,
    help="A target of the table 'targets'; may be repeated.  [default: the config's, or powers of ten]",
)
@click.option(
    "--control", metavar="LABEL", help="Test the others against this algorithm, also over all problems."
)
@_only_option
@_alpha_option
@click.option(
    "--watch",
    is_flag=True,
    help="Keep rewriting an HTML file until Ctrl-C.  [default file: FOLDER/report.html]",
)
@click.pass_context
def report(context: click.Context, form: str, watch: bool, **options: Any) -> None:
    """Show results, also during a run. With no FOLDER: what is under results/."""
    from nrsa_cli.cli.watch import watch_report
    from nrsa_cli.report.choice import Choice
    from nrsa_cli.report.compose import ReportOptions, compose, write_report

    if context.get_parameter_source("form") == click.core.ParameterSource.DEFAULT:
        suffix = options["output"].suffix.lower() if options["output"] else ""
        form = _SUFFIXES.get(suffix, "html" if watch else form)
    if form == "csv" and not options["table"]:
        raise click.UsageError("CSV holds one table. Name it, as in --table scores.")
    choice = Choice(options.pop("only"), options.pop("control"), options.pop("alpha"))
    request = ReportOptions(form=form, choice=choice, **options)
    if watch:
        watch_report(request)
    elif request.output is None:
        click.echo(compose(request, warn), nl=False)
    else:
        write_report(request.output, compose(request, warn))


@click.command()
@folders_argument
@format_option("png", "pdf", "svg", meaning="The figures' file format.")
@click.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write to.  [default: FOLDER/plots]",
)
@click.option("--column", is_flag=True, help="A file for each panel, as wide as a column of a paper.")
@_only_option
@_alpha_option
def plot(
    folders: tuple[Path, ...],
    form: str,
    output: Path | None,
    column: bool,
    only: tuple[str, ...],
    alpha: float | None,
) -> None:
    """Write figures, and print their paths. With no FOLDER: all under results/."""
    from nrsa_cli.common.files import replacing
    from nrsa_cli.experiment.analysis.results import read_results
    from nrsa_cli.experiment.manifest import find_folders
    from nrsa_cli.report.choice import Choice
    from nrsa_cli.report.experiment_figures import figures
    from nrsa_cli.report.figure_style import render
    from nrsa_cli.report.study_figures import study_figures
    from nrsa_cli.study.detached.keepers import status_in
    from nrsa_cli.study.sections.view import views_of

    found = find_folders(folders)
    experiments = [read_results(folder, warn, status_in=status_in) for folder in found]
    for results in Choice(only, alpha=alpha).applied_to(experiments):
        folder = results.folder
        prefix = f"{folder.absolute().name}-" if output and len(found) > 1 else ""
        for figure in (*figures(results, warn, column), *study_figures(views_of(results), column)):
            path = (output or folder / "plots") / f"{prefix}{figure.name}.{form}"
            with replacing(path) as staged:
                staged.write_bytes(render(figure, form))
            click.echo(path)


@click.command()
@click.argument("folder", type=ResultsFolder(must_exist=True))
@format_option(
    "ioh",
    "coco",
    "csv",
    meaning="ioh: IOHprofiler data. coco: BBOB data for cocopp. csv: the evaluation log, even during a run.",
)
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write to.",
)
def export(folder: Path, form: str, output: Path) -> None:
    """Write an experiment's data for other tools."""
    from nrsa_cli.common.files import replacing

    if form != "csv":
        from nrsa_cli.experiment.analysis.results import read_results
        from nrsa_cli.report.coco_export import export_coco
        from nrsa_cli.report.ioh_export import export_ioh
        from nrsa_cli.study.detached.keepers import status_in

        write = export_ioh if form == "ioh" else export_coco
        write(read_results(folder, warn, status_in=status_in), output)
        click.echo(output)
        return
    from nrsa_cli.common import vocabulary
    from nrsa_cli.experiment.manifest import read_manifest
    from nrsa_cli.study.log.log_files import export_log

    with (
        replacing(output / vocabulary.EVALUATIONS) as staged,
        staged.open("w", encoding="utf-8", newline="") as file,
    ):
        export_log(folder, read_manifest(folder), file)
    click.echo(output / vocabulary.EVALUATIONS)


@click.command()
@click.argument("folders", metavar="FOLDER...", nargs=-1, required=True, type=ResultsFolder())
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write. It must be new, or from an earlier merge.",
)
def merge(folders: tuple[Path, ...], output: Path) -> None:
    """Join experiments' folders, such as those of several machines.

    Other seeds add trials, and the same trial counts once. Cells that differ under one label are kept apart.
    """
    from nrsa_cli.experiment import merge

    click.echo(merge.merge(list(folders), output, warn))
