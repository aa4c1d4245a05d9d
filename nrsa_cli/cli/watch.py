"""nrsa report --watch"""

import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from nrsa_cli.cli.options import warn
from nrsa_cli.common import vocabulary
from nrsa_cli.common.vocabulary import RESULTS
from nrsa_cli.errors import InputError, NrsaError
from nrsa_cli.report.compose import ReportOptions, compose, write_report
from nrsa_cli.report.document import RELOADING
from nrsa_cli.store.connection import FILE

_LEAST_PAUSE_SECONDS = 1.0


def watch_report(request: ReportOptions) -> None:
    if request.form != "html":
        raise InputError("--watch keeps an HTML page fresh. Give --output a name that ends in .html.")
    folders = request.folders or (Path(RESULTS),)
    path, page, seen = request.output or folders[0] / "report.html", None, None
    said: set[str] = set()
    click.echo(f"Keeping {path} fresh. Open it in a browser; Ctrl-C ends this.", err=True)
    interrupts = _noted_interrupts()
    with suppress(KeyboardInterrupt):
        while not interrupts:
            started = time.monotonic()
            if (stamps := _stamps(folders)) != seen:
                try:
                    page, seen = compose(request, lambda _: None, reloading=True), stamps
                except NrsaError as error:  # the run may not have begun, or be replacing its files
                    if str(error) not in said:
                        warn(f"{error} Waiting.")
                    said.add(str(error))
                else:
                    write_report(path, page)
            time.sleep(max(_LEAST_PAUSE_SECONDS, 2 * (time.monotonic() - started)))  # the run comes first
    if page is not None:
        write_report(path, page.replace(RELOADING, "", 1))


def _noted_interrupts() -> list[int]:
    """Returns a list that records SIGINT and SIGTERM, since a KeyboardInterrupt in a finalizer is lost."""
    interrupts = []

    def interrupt(number: int, _frame: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    return interrupts


def _stamps(folders: tuple[Path, ...]) -> list[tuple[Path, int, int]]:
    """Returns the time and size of each file that changes with the results."""
    stamps = []
    for folder in map(Path.resolve, folders):
        stores = [place / name for place in (folder, folder.parent) for name in (FILE, f"{FILE}-wal")]
        names = (vocabulary.MANIFEST, vocabulary.TRIALS, vocabulary.UNFINISHED)
        for path in (
            *stores,
            *(found for name in names for depth in ("", "*/") for found in folder.glob(depth + name)),
        ):
            with suppress(OSError):
                stamps.append((path, path.stat().st_mtime_ns, path.stat().st_size))
    return stamps
