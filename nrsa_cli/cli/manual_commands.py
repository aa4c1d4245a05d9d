"""The commands for experiments by hand: ask and tell."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from nrsa_cli.cli.options import Whole, out_option, warn
from nrsa_cli.common.text import counted, printable
from nrsa_cli.errors import InputError, caution


@contextmanager
def _study(config: str, out: Path) -> Iterator[Any]:
    """Gives the desk, the experiment, the store and the folder."""
    from nrsa_cli.config.config_file import find_config, read_config
    from nrsa_cli.config.expansion import expand
    from nrsa_cli.experiment.folder import Folder
    from nrsa_cli.store.store import Store
    from nrsa_cli.study.cells import study_cells
    from nrsa_cli.study.log.upkeep import registered
    from nrsa_cli.study.manual.manual_study import ManualStudy, as_one_study

    experiment = as_one_study(expand(read_config(find_config(config))), config)
    with Store(out) as store:
        experiment = registered(experiment, store, warn)
        manual = ManualStudy(store, study_cells(experiment.cells)[0], experiment.name)
        if manual.unusable and not manual.observations.left_out:
            warn(
                f"{counted(manual.unusable, 'earlier point')} of other variables left out. "
                "Give a new variable 'was'."
            )
        yield manual, experiment, store, Folder(experiment, store, warn)


@click.command()
@click.argument("config")
@click.option("-n", "count", type=Whole(1, 10_000), default=1, show_default=True, help="How many points.")
@click.option("--pending", is_flag=True, help="Print the points that are not yet told, and no new ones.")
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a new file in place of printing: a workbook if its name ends in .xlsx, or else CSV.",
)
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Hold a variable at this value.")
@click.option("--same", multiple=True, metavar="NAME", help="Give all the points one value of this variable.")
@out_option
def ask(
    config: str,
    count: int,
    pending: bool,
    output: Path | None,
    settings: tuple[str, ...],
    same: tuple[str, ...],
    out: Path,
) -> None:
    """Propose the next experiments by hand. It prints CSV, with empty columns for the outputs."""
    from nrsa_cli.experiment.columns import write_rows
    from nrsa_cli.study.manual.form import blank_form, fixed_values, refuse_unfit_path, write_form

    if pending and (settings or same):
        raise InputError("--set and --same are for new points, and --pending gives none. Remove one.")
    if output is not None:
        refuse_unfit_path(output)
    with _study(config, out) as (manual, experiment, _, folder):
        if manual.observations.left_out:
            warn(manual.observations.left_out_in_words or "")
        waiting, (fixed, shared) = (
            list(manual.pending()),
            fixed_values(experiment.cells[0], settings, same),
        )
        asks, stop = ([], None) if pending else manual.ask(count, fixed, shared)
        rows = waiting if pending else [(one, case) for one in asks for case in manual.function.cases]
        manual.conclude()
        folder.export()
        if output is None:
            write_rows(sys.stdout, blank_form(manual.function, rows))
        elif rows:
            write_form(output, manual.function, blank_form(manual.function, rows))
            click.echo(f"{output} has {counted(len(rows), 'row')} to fill in.", err=True)
        else:
            warn(f"{output} was not written, since it would have no rows.")
    if not pending and len(asks) < count:
        why = _why_no_more(stop, bool(fixed or shared), manual.function.candidates is not None)
        warn(f"{len(asks)} of {counted(count, 'point')} given: {why}.")
    if waiting and not pending:
        click.echo(f"{counted(len(waiting), 'earlier call')} still pending; --pending lists them.", err=True)


def _why_no_more(stop: str | None, is_holding: bool, has_candidates: bool) -> str:
    from nrsa_cli.algorithms.drivers.outcome import EXHAUSTED

    if stop == EXHAUSTED and has_candidates:
        return "every candidate has been asked for. Add rows to go on"
    if stop:
        return f"the search has ended ({stop})"
    if is_holding and has_candidates:
        return "no further candidate has those values"
    if is_holding:
        return "no further point was found that is allowed with those values"
    return "this algorithm needs the pending results first"


@click.command()
@click.argument("config")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--correct", is_flag=True, help="Let the file's results replace those that were told before.")
@click.option("--new", is_flag=True, help="With noise, take every row without an id for a new replicate.")
@out_option
def tell(config: str, file: Path, correct: bool, new: bool, out: Path) -> None:
    """Read results from the filled-in file of 'nrsa ask'. Write 'failed' where an experiment gave none."""
    from nrsa_cli.cli.answer import best_points
    from nrsa_cli.study.cells import study_cells
    from nrsa_cli.study.log.upkeep import noise_warnings
    from nrsa_cli.study.manual.filled_form import FilledForm
    from nrsa_cli.study.manual.row_matcher import RowMatcher

    with _study(config, out) as (manual, experiment, store, folder):
        if new and not manual.function.goal.noisy:
            raise InputError("--new is for further draws at one point. Set 'noisy: true', or leave it out.")
        rows = RowMatcher(FilledForm(file, manual.function), manual, correct, new)
        if rows.news:
            manual.tell(rows.news)
        manual.conclude()
        folder.export()
        for words in rows.corrections:
            click.echo(printable(words), err=True)
        for words in noise_warnings(store, study_cells(experiment.cells)):
            caution(words)
        corrected = f", {len(rows.corrections):,} corrected" if correct else ""
        counts = (
            f"{counted(len(rows.news) - len(rows.corrections), 'new result')}{corrected}, "
            f"{rows.repeated:,} told before"
        )
        click.echo(
            f"{counts}, {len(list(manual.pending())):,} pending. Files are in {folder.path}.", err=True
        )
        for words in best_points(experiment, store, folder.unfinished):
            click.echo(printable(words))
