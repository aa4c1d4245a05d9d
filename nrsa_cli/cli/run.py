"""nrsa run"""

from typing import Any

import click

from nrsa_cli.cli.options import run_options


@click.command()
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True)
@run_options
def run(configs: tuple[str, ...], **flags: Any) -> None:
    """Run experiments, write their CSV files and print a summary.

    CONFIG is a YAML file, or the name of a shipped config such as table2. Flags override it. To resume,
    run the same command again. A config that names Python or a command runs that code.
    """
    from nrsa_cli.cli.running import run_configs
    from nrsa_cli.config.reading import find_config, read_config

    paths = dict.fromkeys(find_config(argument) for argument in configs)
    run_configs([read_config(path) for path in paths], flags)
