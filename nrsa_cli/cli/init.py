"""nrsa init"""

import shlex
from pathlib import Path

import click

from nrsa_cli.errors import InputError

_STARTERS = Path(__file__).parent / "starters"


@click.command()
@click.argument("folder", default=".", type=click.Path(file_okay=False, path_type=Path))
@click.option("--command", is_flag=True, help="Write a program with an input file, and no Python function.")
def init(folder: Path, command: bool) -> None:
    """Write a config and a small model that run as they are. No file is overwritten."""
    sources = sorted(
        path for path in (_STARTERS / ("command" if command else "python")).iterdir() if path.is_file()
    )
    for target in (folder / source.name for source in sources):
        if target.exists() or target.is_symlink():
            raise InputError(f"{target} exists, so nothing was written. Name another folder: nrsa init study")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        with (folder / source.name).open("xb") as file:
            file.write(source.read_bytes())
        click.echo(f"Wrote {folder / source.name}")
    click.echo(f"Next: nrsa run {shlex.quote(str(folder / 'study.yaml'))}")
