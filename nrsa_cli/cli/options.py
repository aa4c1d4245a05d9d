"""Arguments and options that several commands share."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from nrsa_cli.common import limits, vocabulary
from nrsa_cli.common.text import printable
from nrsa_cli.errors import InputError


class Whole(click.ParamType):
    """A whole number, written as in a config: 40000, 40_000 or 4e4."""

    name = "N"

    def __init__(self, low: int, high: int) -> None:
        self._low, self._high = low, high

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from nrsa_cli.common.scalars import to_int

        try:
            return to_int(value, self._low, self._high)
        except InputError as error:
            self.fail(str(error), param, ctx)


class Number(click.ParamType):
    """A finite number between two limits, which it may equal unless `is_open`."""

    name = "X"

    def __init__(self, low: float, high: float, is_open: bool = False) -> None:
        self._range = click.FloatRange(low, high, is_open, is_open)

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from nrsa_cli.common.scalars import to_float

        try:
            return self._range.convert(to_float(value), param, ctx)
        except InputError as error:
            self.fail(str(error), param, ctx)


class ResultsFolder(click.Path):
    """A folder of results. A config stands for the folder that it writes under results/."""

    def __init__(self, must_exist: bool = False) -> None:
        super().__init__(exists=must_exist, file_okay=not must_exist, path_type=Path)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if Path(value).suffix.lower() in (".yaml", ".yml") and Path(value).is_file():
            from nrsa_cli.config.config_file import experiment_name

            config, value = value, Path(vocabulary.RESULTS, experiment_name(Path(value)))
            if not value.is_dir():
                raise InputError(
                    f"{config} has no results in {value}. Run it, or give its folder under your --out."
                )
        return super().convert(value, param, ctx)


class Duration(click.ParamType):
    """Seconds, or a number with a unit."""

    name = "TIME"

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from nrsa_cli.common.scalars import to_seconds

        try:
            return to_seconds(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default=vocabulary.RESULTS,
    show_default=True,
    help="The folder for the store and for each experiment's folder.",
)
_RUN_OPTIONS = (
    out_option,
    click.option("--trials", type=Whole(1, limits.TRIALS), help="Independent searches in each cell."),
    click.option("--budget", type=Whole(1, limits.BUDGET), help="The most points that a trial evaluates."),
    click.option("--seed", type=Whole(0, limits.SEED), help="The seed from which each trial's is derived."),
    click.option(
        "--jobs",
        "-j",
        type=Whole(1, limits.WORKERS),
        help="How many trials run at once.  [default: the usable cores]",
    ),
    click.option("--parallel", type=Whole(1, limits.WORKERS), help="How many calls of a trial run at once."),
    click.option("--time-limit", type=Duration(), help="A trial starts no call after this long, such as 2h."),
    click.option(
        "--patience", type=Whole(1, limits.BUDGET), help="Stop after N points without an improvement."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    click.option("--dry-run", is_flag=True, help="Show what would run. Makes no call and writes nothing."),
    click.option("--fresh", is_flag=True, help="Compute again what is stored. The old results are kept."),
    click.option("--retry-failed", is_flag=True, help="Call your function again where a call failed."),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress: only results, warnings and errors."),
)


def run_options[Command: Callable[..., Any]](command: Command) -> Command:
    for option in reversed(_RUN_OPTIONS):
        command = option(command)
    return command


def folders_argument[Command: Callable[..., Any]](command: Command) -> Command:
    return click.argument("folders", metavar="[FOLDER]...", nargs=-1, type=ResultsFolder())(command)


def format_option[Command: Callable[..., Any]](*formats: str, meaning: str) -> Callable[[Command], Command]:
    choice = click.Choice(formats, case_sensitive=False)
    return click.option("--format", "form", type=choice, default=formats[0], show_default=True, help=meaning)


def warn(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone
        click.echo(f"Warning: {printable(message)}", err=True)
