"""Composes the text of a report from experiments' folders.

`compose` reads each folder, has contents.py build its section, replaces nrsa's names with the usual titles,
and hands the sections to the renderer of the format.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from nrsa_cli.common.files import replacing
from nrsa_cli.common.text import printable
from nrsa_cli.experiment.analysis.results import Warn, read_results
from nrsa_cli.experiment.manifest import find_folders
from nrsa_cli.report.choice import Choice
from nrsa_cli.report.contents import build_report, is_one_search_each, only_table
from nrsa_cli.report.document import ChartPlace, Picture, ReportBlock, Section, Table, Verbatim, slug
from nrsa_cli.report.latex import to_latex
from nrsa_cli.report.markdown import to_markdown
from nrsa_cli.report.overview import overview
from nrsa_cli.report.table_csv import to_csv
from nrsa_cli.study.detached.keepers import status_in
from nrsa_cli.study.sections.view import StudyView, views_of

_MOST_UNASKED = 3  # experiments


@dataclass(frozen=True)
class ReportOptions:
    folders: tuple[Path, ...]
    form: str
    output: Path | None
    standalone: bool
    table: str | None
    centre: str | None
    digits: int | None
    choice: Choice
    target_errors: tuple[float, ...]


def compose(options: ReportOptions, warn: Warn, reloading: bool = False) -> str:
    folders, warn = find_folders(options.folders), cache(warn)
    # A bare `nrsa report` opens with what there is. If that is much, it stops there.
    is_bare = not (options.folders or options.table or options.output) and options.form == "markdown"
    opening = [overview(folders, len(folders) > _MOST_UNASKED)] if is_bare and len(folders) > 1 else []
    if opening and len(folders) > _MOST_UNASKED:
        return printable(to_markdown(opening))
    experiments = options.choice.applied_to(
        [read_results(folder, warn, options.centre, options.digits, status_in) for folder in folders]
    )
    studies = [views_of(results) for results in experiments]
    sections = [
        build_report(results, own, options.table, options.target_errors)
        for results, own in zip(experiments, studies, strict=True)
    ]
    if options.table:
        sections, studies = only_table(sections, options.table), []
    if options.form == "csv":
        return to_csv(sections)
    sections = list(map(with_titles, sections))
    if options.form == "html":
        from nrsa_cli.report.experiment_figures import figures
        from nrsa_cli.report.html import PagePart, to_html

        if options.table:
            return to_html([PagePart(section, [], []) for section in sections], reloading)
        parts = []
        for results, own, section in zip(experiments, studies, sections, strict=True):
            is_one_search = own and is_one_search_each(results, own)
            parts.append(PagePart(section, own, [] if is_one_search else figures(results, warn)))
        return to_html(parts, reloading)
    if options.output and (options.output.is_file() or not options.output.exists()):
        for number, (section, own) in enumerate(zip(sections, studies, strict=False), 1):
            _add_pictures(
                section, own, options.output, str(number) if len(sections) > 1 else "", options.form
            )
    return printable(
        to_latex(sections, options.standalone, warn)
        if options.form == "latex"
        else to_markdown([*opening, *sections])
    )


def _add_pictures(section: Section, own: list[StudyView], output: Path, prefix: str, form: str) -> None:
    """Writes the charts into a folder beside the report, and puts pictures of them into the section."""
    if not own:
        return
    from nrsa_cli.report.figure_style import Plot, render
    from nrsa_cli.report.study_figures import figures_by_place

    suffix, plots = "pdf" if form == "latex" else "png", figures_by_place(own)

    def picture(plot: Plot) -> Picture:
        path = f"{slug(output.stem, 'figures')}/{slug(prefix, plot.name)}.{suffix}"
        with replacing(output.parent / path) as staged:
            staged.write_bytes(render(plot, suffix, dpi=150))
        return Picture(plot.caption, path)

    blocks: list[ReportBlock] = []
    for block in section.blocks:
        blocks += map(picture, plots.get(block, [])) if isinstance(block, ChartPlace) else [block]
    section.blocks = blocks


def write_report(path: Path, text: str) -> None:
    with replacing(path) as staged:
        staged.write_text(text, encoding="utf-8", errors="replace", newline="")


class Titles:
    """Replaces nrsa's names with the usual titles, such as Rastrigin for f7 and NrSA for nrsa."""

    def __init__(self, titles: Mapping[str, str]) -> None:
        self._titles = titles
        names = "|".join(map(re.escape, sorted(titles, key=len, reverse=True))) or r"\b\B"
        # Advice on a config, and the value of a user's variable, must stay as they are typed.
        self._name = re.compile(rf"(?<!algorithm: )(?<!\w = )(?<![\w-])({names})(?![\w-])")

    def __call__(self, text: str) -> str:
        if isinstance(text, Verbatim):
            return text
        return type(text)(self._name.sub(lambda match: self._titles[match[0]], text))


def with_titles(section: Section) -> Section:
    titles = Titles(section.titles)
    blocks = [_titled(block, titles) if isinstance(block, Table) else block for block in section.blocks]
    return replace(section, blocks=blocks)


def _titled(table: Table, titles: Titles) -> Table:
    named = {
        0,
        *(place for place, heading in enumerate(table.headings[: table.keys]) if heading == "algorithm"),
    }
    return replace(
        table,
        caption=titles(table.caption),
        setting=titles(table.setting),
        headings=list(map(titles, table.headings)),
        rows=[
            [titles(cell) if place in named else cell for place, cell in enumerate(row)] for row in table.rows
        ],
        notes=list(map(titles, table.notes)),
    )
