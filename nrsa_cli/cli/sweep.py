"""nrsa sweep"""

from typing import Any

import click

from nrsa_cli.cli.options import run_options, warn


def _split(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> list[str]:
    items = [item.strip() for text in given for item in text.split(",") if item.strip()]
    if given and not items:
        raise click.BadParameter("give at least one value.")
    return items


def _list_option(*names: str, meaning: str) -> Any:
    return click.option(*names, metavar="A,B", multiple=True, callback=_split, help=meaning)


@click.command()
@click.option("--param", required=True, metavar="NAME", help="The parameter to vary, such as d or c.")
@_list_option("--values", meaning="Its values.  [default: the config's, or the paper's]")
@_list_option("--function", "functions", meaning="Functions.  [default: the paper's 14]")
@_list_option("--dimension", "dimensions", meaning="Dimensions.  [default: 40, or the function's own]")
@_list_option("--algorithm", "algorithms", meaning="Algorithms.  [default: the first with this parameter]")
@click.option("--config", metavar="FILE", help="Take all other settings from this config.")
@run_options
def sweep(
    param: str,
    values: list[str],
    functions: list[str],
    dimensions: list[str],
    algorithms: list[str],
    config: str | None,
    **flags: Any,
) -> None:
    """Vary one parameter, and test whether it matters.

    Alone, --param d and --param c run the paper's sweeps. The experiment is named sweep-NAME.
    """
    from pathlib import Path

    from nrsa_cli.cli.running import run_configs
    from nrsa_cli.config.sweeps import SweepRequest, sweep_config

    def print_report(folder: Path) -> None:
        from nrsa_cli.analysis.results import read_results
        from nrsa_cli.rendering.markdown import to_markdown
        from nrsa_cli.rendering.report import build_report
        from nrsa_cli.rendering.titles import with_titles

        click.echo(to_markdown([with_titles(build_report(read_results(folder, warn)))]), nl=False)

    request = SweepRequest(param, values, functions, dimensions, algorithms, config)
    run_configs([sweep_config(request)], flags, print_report)
