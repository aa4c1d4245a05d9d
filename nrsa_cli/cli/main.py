"""The `nrsa` command. Commands import their work late, so that --help is instant."""

import errno
import io
import os
import sys
import warnings
from contextlib import suppress
from functools import cache

import click

from nrsa_cli import __version__
from nrsa_cli.cli.experiment_commands import check, list_command, run, schema, sweep
from nrsa_cli.cli.manual_commands import ask, tell
from nrsa_cli.cli.options import warn
from nrsa_cli.cli.report_commands import export, merge, plot, report
from nrsa_cli.cli.study_commands import init, predict, status, stop, try_command
from nrsa_cli.common.files import in_use
from nrsa_cli.common.system import host
from nrsa_cli.common.text import printable
from nrsa_cli.errors import NrsaError

_BY_JOB = {
    "Run experiments": (run, sweep, check, list_command),
    "Read results": (report, plot, export, merge),
    "Optimize your own simulator": (init, try_command, status, stop, predict, ask, tell),
    "Edit configs": (schema,),
}


class _Commands(click.Group):
    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for job, commands in _BY_JOB.items():
            with formatter.section(job):
                room = formatter.width - width - 6
                formatter.write_dl(
                    [(f"{one.name:{width}}", one.get_short_help_str(room)) for one in commands]
                )

    def invoke(self, context: click.Context) -> object:
        try:
            with warnings.catch_warnings():
                warn_once = cache(warn)
                warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
                return super().invoke(context)
        except BrokenPipeError:
            raise
        except NrsaError as error:
            message = str(error)
        except OSError as error:
            if error.errno == errno.EINVAL and host.is_output_gone(error):  # a broken pipe, on Windows
                raise BrokenPipeError(errno.EPIPE, error.strerror) from None
            remedy = "Check the path, its permissions and the free space."
            message = str(in_use(error) or f"{error.filename or 'output'}: {error.strerror}. {remedy}")
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            context.exit(130)
        click.echo(f"Error: {printable(message)}", err=True)
        context.exit(2)


@click.group(
    cls=_Commands,
    commands=[command for commands in _BY_JOB.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="nrsa")
def nrsa() -> None:
    """An experiment runner for non-revisiting simulated annealing (NrSA), and for your own algorithms.
    It also optimizes a slow simulator, and never pays for a point twice.

    To begin, try 'nrsa run quick' for an experiment, or 'nrsa init' for a simulator.

    Exit status: 0 success, 1 a trial or a check failed, 2 bad usage or input, 130 interrupted.
    """


def main() -> None:
    if sys.getfilesystemencoding() != "utf-8":  # or a config could not name every folder
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        nrsa(prog_name="nrsa")
    except SystemExit as leaving:
        if leaving.code in (2, 130):
            _leave_at_once(int(leaving.code))
        raise


def _leave_at_once(code: int) -> None:
    """Exits without waiting for threads, since a search may still be busy inside a library."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(code)
