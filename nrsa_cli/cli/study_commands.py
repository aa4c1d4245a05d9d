"""The commands for a user's own function: init, try, predict, status and stop."""

import json
import sys
from pathlib import Path

import click

from nrsa_cli.cli.options import ResultsFolder, Whole, folders_argument, out_option, warn
from nrsa_cli.common.system import host
from nrsa_cli.common.text import counted, printable
from nrsa_cli.errors import InputError

_STARTERS, _CONFIG = Path(__file__).parent / "starters", "study.yaml"


@click.command()
@click.argument("folder", default=".", type=click.Path(file_okay=False, path_type=Path))
@click.option("--command", is_flag=True, help="Write a program with an input file, and no Python function.")
@click.option("--fit", is_flag=True, help="Write a least-squares calibration against measurements.")
@click.option("--front", is_flag=True, help="Write a multi-objective study, for a Pareto front.")
@click.option("--noisy", is_flag=True, help="Write a stochastic model, whose mean is optimized.")
def init(folder: Path, **kinds: bool) -> None:
    """Write a config and a small model that run as they are. No file is overwritten."""
    chosen = [kind for kind, is_chosen in kinds.items() if is_chosen]
    if len(chosen) > 1:
        raise InputError(f"--{chosen[0]} and --{chosen[1]} each write a whole study. Give one of them.")
    files = _files(chosen[0] if chosen else "python")
    for target in (folder / name for name in files):
        if target.exists() or target.is_symlink():
            raise InputError(f"{target} exists, so nothing was written. Name another folder: nrsa init study")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        with (folder / name).open("xb") as file:
            file.write(content)
        click.echo(f"Wrote {folder / name}")
    click.echo(f"Next: nrsa run {host.join_command([str(folder / _CONFIG)])}")


def _files(kind: str) -> dict[str, bytes]:
    from nrsa_cli.config.json_schema import SCHEMA_FILE, schema_text

    sources = [_STARTERS / "python/model.py"] if kind == "front" else []
    sources += sorted(path for path in (_STARTERS / kind).iterdir() if path.is_file())
    files = {source.name: source.read_bytes() for source in sources}
    files[_CONFIG] = f"# yaml-language-server: $schema={SCHEMA_FILE}\n".encode() + files[_CONFIG]
    return files | {SCHEMA_FILE: schema_text().encode()}


@click.command("try")
@click.argument("config")
@click.argument("settings", metavar="[NAME=VALUE]...", nargs=-1)
@out_option
@click.option("--repeat", type=Whole(1, 10_000), default=1, help="Make N calls, and show their spread.")
@click.option("--fresh", is_flag=True, help="Make the call again, though the log holds it.")
def try_command(config: str, settings: tuple[str, ...], out: Path, repeat: int, fresh: bool) -> None:
    """Make one call, to test a set-up. A later run takes it from the log.

    Variables that are not given come from 'start', or else from the middle of their range.
    """
    from nrsa_cli.cli.try_output import try_config

    given = {}
    for setting in settings:
        name, sign, value = setting.partition("=")
        if not sign:
            raise InputError(f"'{setting}' gives no value. Write NAME=VALUE, with no spaces.")
        given[name.strip()] = value.strip()
    if not try_config(config, given, out, repeat, fresh):
        raise SystemExit(1)


@click.command()
@click.argument("folder", type=ResultsFolder(must_exist=True))
@click.argument("settings", nargs=-1, metavar="[NAME=VALUE]...")
@click.option(
    "--points",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A table with a column for each variable that it sets, and a row for each point.",
)
@click.option("--function", metavar="NAME", help="The function's name, if the folder has several.")
def predict(folder: Path, settings: tuple[str, ...], points: Path | None, function: str | None) -> None:
    """Predict every output at any point, with 95% intervals.

    It asks a surrogate of the study's calls, prints CSV, and makes no call.
    Variables that are left out come from the best design.
    """
    from nrsa_cli.experiment.columns import write_rows
    from nrsa_cli.problems.variables import as_json
    from nrsa_cli.study.answer.queries import open_study, prediction_table

    given = _named_values(settings)
    study = open_study(folder, function)
    table = prediction_table(study, points, given) if points else prediction_table(study, given, {})
    rows = (map(as_json, row) for row in table.itertuples(index=False, name=None))
    write_rows(sys.stdout, [table.columns, *rows])


def _named_values(settings: tuple[str, ...]) -> dict[str, str]:
    given = {}
    for setting in settings:
        name, sign, value = (part.strip() for part in setting.partition("="))
        if not sign:
            raise InputError(f"'{setting}' sets nothing. Write it as NAME=VALUE, without spaces.")
        if name in given:
            raise InputError(f"'{name}' is given twice. For several points, use --points FILE.")
        given[name] = value
    return given


@click.command()
@folders_argument
@click.option("--json", "as_json", is_flag=True, help="Print a JSON object on one line for each folder.")
def status(folders: tuple[Path, ...], as_json: bool) -> None:
    """Show a run's progress, its running calls, and the best so far.

    FOLDER may also be a config. With none, it shows all under results/.
    """
    from nrsa_cli.cli.status import ExperimentStatus
    from nrsa_cli.experiment.manifest import find_folders

    for folder in find_folders(folders):
        standing = ExperimentStatus(folder, warn)
        click.echo(json.dumps(standing.as_json()) if as_json else printable("\n".join(standing.lines())))


@click.command()
@click.argument("folders", metavar="FOLDER...", nargs=-1, required=True, type=ResultsFolder())
def stop(folders: tuple[Path, ...]) -> None:
    """End an experiment's run and its detached calls. The next run makes those calls again."""
    from nrsa_cli.experiment.manifest import find_folders, read_manifest
    from nrsa_cli.study.detached.keepers import stop_calls, stop_run

    has_troubles = False
    for folder in find_folders(folders):
        run = "ended the run, and" if stop_run(folder) else "ended"
        count, troubles = stop_calls(folder, read_manifest(folder).get("name", folder.name))
        click.echo(printable(f"{folder}: {run} {counted(count, 'detached call')}."))
        for trouble in troubles:
            warn(trouble)
        has_troubles |= bool(troubles)
    if has_troubles:
        raise SystemExit(1)
