"""The commands for experiments: run, sweep, check, list and schema."""

from pathlib import Path
from typing import Any

import click

from nrsa_cli.cli.options import Whole, folders_argument, run_options, warn
from nrsa_cli.common import limits


@click.command()
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True)
@run_options
def run(configs: tuple[str, ...], **flags: Any) -> None:
    """Run experiments, write their CSV files and print a summary.

    CONFIG is a YAML file, or the name of a shipped config such as table2. Flags override it. To resume,
    run the same command again. A config that names Python or a command runs that code.
    """
    from nrsa_cli.cli.run_configs import run_configs
    from nrsa_cli.config.config_file import find_config, read_config

    paths = dict.fromkeys(find_config(argument) for argument in configs)
    run_configs([read_config(path) for path in paths], flags)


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

    from nrsa_cli.cli.run_configs import run_configs
    from nrsa_cli.config.sweeps import SweepRequest, sweep_config

    def print_report(folder: Path) -> None:
        from nrsa_cli.experiment.analysis.results import read_results
        from nrsa_cli.experiment.analysis.sweep_tables import sweep_tables
        from nrsa_cli.report.compose import with_titles
        from nrsa_cli.report.contents import as_section, build_report
        from nrsa_cli.report.markdown import to_markdown

        results = read_results(folder, warn)
        tables = list(sweep_tables(results))  # none, if there is only one value
        section = as_section(results, tables) if tables else build_report(results)
        click.echo(to_markdown([with_titles(section)]), nl=False)

    request = SweepRequest(param, values, functions, dimensions, algorithms, config)
    run_configs([sweep_config(request)], flags, print_report)


@click.command()
@folders_argument
@click.option(
    "--min-trials",
    type=Whole(2, limits.TRIALS),
    default=100,
    show_default=True,
    help="A cell with fewer trials fails. The paper has 100.",
)
@click.option(
    "--partial", is_flag=True, help="List missing cells as not comparable, and do not fail on them."
)
def check(folders: tuple[Path, ...], min_trials: int, partial: bool) -> None:
    """Compare results with the paper, cell by cell. With no FOLDER: all under results/."""
    from nrsa_cli.experiment.analysis.results import read_results
    from nrsa_cli.experiment.manifest import find_folders
    from nrsa_cli.paper.check import check_all
    from nrsa_cli.paper.verdicts import Requirements
    from nrsa_cli.report.markdown import to_markdown

    experiments = [read_results(folder, warn) for folder in find_folders(folders)]
    sections, passed = check_all(experiments, Requirements(min_trials, partial))
    click.echo(to_markdown(sections), nl=False)
    if not passed:
        raise SystemExit(1)


@click.command("list")
def list_command() -> None:
    """Show the functions, the algorithms and the shipped configs."""
    from tabulate import tabulate

    from nrsa_cli.algorithms.registry import ALGORITHMS
    from nrsa_cli.config.config_file import shipped_configs
    from nrsa_cli.problems.catalogue import PAPER
    from nrsa_cli.problems.coco import SUITES
    from nrsa_cli.problems.designs import DESIGNS

    functions = [
        [
            entry.name,
            entry.alias,
            entry.fixed_dimension or "any",
            " × ".join(f"[{low:g}, {high:g}]" for low, high in entry.bounds),
            f"{entry.optimum_per_axis:.7g}·D" if entry.optimum_per_axis else f"{entry.optimum:.7g}",
        ]
        for entry in PAPER
    ]
    click.echo(tabulate(functions, ["function", "name", "D", "bounds", "minimum"], disable_numparse=True))
    click.echo(
        "\nf1-shifted … f14-shifted: the same, with the optimum moved off the centre; they take 'instance'."
    )
    click.echo("f1-offgrid … f14-offgrid: as shifted, and the optimum lies on no round grid.")
    click.echo("cec2017-1, cec2017-3 … cec2017-30: CEC 2017 (extra 'peers'), at D = 10, 30, 50 or 100.")
    click.echo("cec2022-1 … cec2022-12: CEC 2022 (extra 'peers'), at D = 10 or 20.")
    click.echo("bbob-1 … bbob-24: the BBOB functions on [-5, 5] (extra 'peers'); they take 'instance'.")
    for name, suite in SUITES.items():
        click.echo(
            f"{name}-1 … {name}-{suite.functions}: COCO's suite (extra 'peers'), at D = {suite.dimensions}."
        )
    click.echo("paper, bbob, cec2017, cec2022: all the functions of that suite.\n")

    designs = [
        [name, len(design.variables), design.constraint_count, f"{design.best:.7g}", design.source]
        for name, design in DESIGNS.items()
    ]
    headings = ["design problem", "D", "constraints", "best known", "source"]
    click.echo(tabulate(designs, headings, disable_numparse=True) + "\n")

    algorithms = []
    for algorithm in ALGORITHMS.values():
        algorithms.append([algorithm.name, "", "", algorithm.summary])
        algorithms += [["", p.name, str(p.default).lower(), p.meaning] for p in algorithm.parameters]
    click.echo(tabulate(algorithms, ["algorithm", "parameter", "default", ""], disable_numparse=True) + "\n")

    click.echo("With 'non_revisiting: true', any algorithm takes d, and the archive moves its repeats.\n")
    configs = [
        [name, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")]
        for name, path in shipped_configs().items()
    ]
    click.echo(tabulate(configs, ["config", ""]))


@click.command()
def schema() -> None:
    """Print the JSON Schema of configs. With it, an editor completes and checks their keys."""
    from nrsa_cli.config.json_schema import schema_text

    click.echo(schema_text(), nl=False)
