"""What `run` and `sweep` have in common: the plan, the signals, and the closing messages."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from nrsa_cli.cli.console import Console
from nrsa_cli.cli.run_summary import counts_in_words, early_stops, failure_warnings, summary_table
from nrsa_cli.common.machine import usable_cores
from nrsa_cli.common.system import host
from nrsa_cli.common.text import counted, printable
from nrsa_cli.config.config_file import Config
from nrsa_cli.config.expansion import expand
from nrsa_cli.config.places import at
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.runner import Runner, RunOptions, RunSummary, stored_trials
from nrsa_cli.store.store import Store

_OVERRIDES = ("trials", "budget", "seed", "parallel", "time_limit", "patience")


def run_configs(
    configs: list[Config], flags: dict[str, Any], print_table: Callable[[Path], None] | None = None
) -> None:
    console = Console(flags["quiet"])
    experiments = _plan(configs, flags, console)
    jobs = flags["jobs"] or usable_cores()
    options = RunOptions(flags["out"], jobs, flags["scheduler"], flags["fresh"], flags["retry_failed"])
    if flags["dry_run"]:
        from nrsa_cli.cli import dry_run

        for experiment in experiments:
            stored = stored_trials(experiment, options.out, console.warn)
            click.echo(dry_run.plan(experiment, [0] * len(stored) if options.fresh else stored))
        return
    failed, stop = False, threading.Event()
    with Runner(options, console, stop) as runner, host.on_request_to_end(stop):
        for experiment in runner.prepare(experiments):
            summary = runner.run(experiment)
            if stop.is_set():
                _say_interrupted(summary, runner, options, console)
                raise SystemExit(130)
            console.inform(counts_in_words(summary))
            for words in (*early_stops(summary, runner.store), *summary.words.remarks):
                console.inform(words)
            if print_table is not None:
                print_table(summary.folder)
            elif not _is_one_search(experiment):
                click.echo(summary_table(summary))
            _say_answers(summary, runner.store)
            for words in (
                *failure_warnings(summary, runner.store),
                *summary.words.warnings,
                *summary.words.left_behind,
            ):
                console.warn(words)
            failed |= summary.failed > 0
    if failed:
        raise SystemExit(1)


def _plan(configs: list[Config], flags: dict[str, Any], console: Console) -> list[Experiment]:
    overrides = {key: flags[key] for key in _OVERRIDES if flags[key] is not None}
    experiments, owners = [], dict[str, Config]()
    for config in configs:
        if (other := owners.setdefault(config.name.lower(), config)) is not config:
            raise InputError(
                f"{other.place} and {config.place} are both named '{config.name}'. Change one 'name'."
            )
        experiments.append(experiment := expand(config, overrides))
        if experiment.has_log:
            with at(config.place):
                _refuse_unrunnable(experiment, flags["scheduler"], flags["dry_run"])
    for experiment in experiments:
        for warning in experiment.warnings:
            console.warn(warning)
    return experiments


def _refuse_unrunnable(experiment: Experiment, scheduler: str | None, is_dry_run: bool) -> None:
    from nrsa_cli.study.cells import study_cells

    functions = [cell.function for cell in study_cells(experiment.cells)]
    if scheduler and any(function.detach for function in functions):
        raise InputError(
            "'detach' does not go with --scheduler, since Dask ends a call with its client. Drop one."
        )
    for code in {function.code for function in functions}:
        if code.command and not scheduler:  # on a cluster, only workers need the program
            code.require_programs()
        if code.is_by_hand and not is_dry_run:
            raise InputError(
                "function: give exactly one of 'python' and 'command'. For calls that you make by "
                "hand, use 'nrsa ask' and 'nrsa tell'."
            )


def _say_answers(summary: RunSummary, store: Store) -> None:
    if summary.experiment.has_log:
        from nrsa_cli.cli.answer import best_points

        for words in best_points(summary.experiment, store, summary.unfinished):
            click.echo(printable(words))


def _say_interrupted(summary: RunSummary, runner: Runner, options: RunOptions, console: Console) -> None:
    kept = f"{summary.reused + summary.computed:,} of {counted(summary.experiment.trials, 'trial')}"
    if summary.calls_logged:
        kept += f" finished, and {counted(summary.calls_logged, 'logged call')}"
    flag = ", without --fresh" if options.fresh else ""
    console.say(f"Interrupted. Stored: {kept}. To resume, run the same command again{flag}.")
    for words in summary.words.left_behind:
        console.say(words)
    with suppress(OSError):
        _say_answers(summary, runner.store)


def _is_one_search(experiment: Experiment) -> bool:
    """A single trial on the user's function has an answer, and nothing to average or compare."""
    return experiment.has_log and len(experiment.cells) * experiment.trials == 1
