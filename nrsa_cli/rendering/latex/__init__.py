"""Renders a report as LaTeX for pdflatex. Tables need only booktabs, and pictures graphicx."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from nrsa_cli.analysis.document import Picture, Section, Table, slug
from nrsa_cli.rendering.latex.tables import floats
from nrsa_cli.rendering.latex.text import Escaper, Titles

_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\begin{document}"""
_MOST_WAITING_FLOATS = 16  # LaTeX can hold only so many back


def to_latex(sections: list[Section], standalone: bool, warn: Callable[[str], None]) -> str:
    escape, waiting, stems = Escaper(), 0, set[str]()
    parts = [_PREAMBLE if standalone else r"% Needs \usepackage{booktabs,graphicx}."]
    for number, section in enumerate(sections, 1):
        stem = slug(section.title)
        stem = stem if stem and stem not in stems else slug(stem, str(number))
        stems.add(stem)
        if standalone:
            parts.append(rf"\section*{{{escape(section.title)}}}")
        for part in _parts(section, stem, escape, standalone):
            parts.append(part)
            waiting += part.startswith(r"\begin")
            if waiting == _MOST_WAITING_FLOATS:
                parts, waiting = [*parts, r"\clearpage"], 0
        if standalone:
            parts, waiting = [*parts, r"\clearpage"], 0
    if escape.unprintable:
        warn(f"pdflatex has no glyph for {' '.join(sorted(escape.unprintable))}; code points stand in.")
    if standalone:
        parts.append(r"\end{document}")
    return "\n\n".join(parts) + "\n"


def _parts(section: Section, stem: str, escape: Escaper, standalone: bool) -> Iterator[str]:
    titles = Titles(section.titles)
    for block in section.blocks:
        if isinstance(block, Table):
            yield from floats(_with_titles(block, titles), f"tab:{stem}-{block.name}", escape, standalone)
        elif isinstance(block, Picture):
            yield _picture(block, escape)
        else:
            yield rf"{{\raggedright {escape(block)}\par}}"


def _with_titles(table: Table, titles: Titles) -> Table:
    return replace(
        table,
        caption=titles(table.caption),
        setting=titles(table.setting),
        headings=list(map(titles, table.headings)),
        rows=[[titles(row[0]), *row[1:]] for row in table.rows],
        notes=list(map(titles, table.notes)),
    )


def _picture(picture: Picture, escape: Escaper) -> str:
    centred = rf"\makebox[0pt]{{\includegraphics[scale=0.93]{{{picture.path}}}}}"
    graphic = rf"\IfFileExists{{{picture.path}}}{{{centred}}}{{}}"
    return "\n".join(
        [
            r"\begin{figure*}[!htbp]",
            r"\centering",
            graphic,
            rf"\caption{{{escape(picture.caption)}}}",
            r"\end{figure*}",
        ]
    )
