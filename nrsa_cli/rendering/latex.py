"""Renders a report as LaTeX for pdflatex. The tables need booktabs and graphicx, and nothing else."""

import re
import unicodedata
from collections.abc import Callable, Iterator

from nrsa_cli.analysis.document import Bold, Section, Table

_ROWS, _COLUMNS = 40, 7  # what one page holds; a larger table is continued
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\begin{document}"""
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi".split()  # noqa: SIM905
_MATH = {
    **{chr(0x3B1 + i): f"\\{name}" for i, name in enumerate(_GREEK)},
    **{
        "π": r"\pi",
        "ρ": r"\rho",
        "σ": r"\sigma",
        "τ": r"\tau",
        "υ": r"\upsilon",
        "φ": r"\varphi",
        "χ": r"\chi",
    },
    **{
        "ψ": r"\psi",
        "ω": r"\omega",
        "Γ": r"\Gamma",
        "Δ": r"\Delta",
        "Θ": r"\Theta",
        "Λ": r"\Lambda",
        "Ξ": r"\Xi",
    },
    **{
        "Π": r"\Pi",
        "Σ": r"\Sigma",
        "Φ": r"\Phi",
        "Ψ": r"\Psi",
        "Ω": r"\Omega",
        "µ": r"\mu",
        "ο": "o",
        "−": "-",
    },
    **{
        "±": r"\pm",
        "×": r"\times",
        "·": r"\cdot",
        "≤": r"\leq",
        "≥": r"\geq",
        "≈": r"\approx",
        "∞": r"\infty",
    },
    **{"√": r"\surd", "→": r"\to", "°": r"^\circ", "²": "^2", "³": "^3", "†": r"\dagger", "‡": r"\ddagger"},
}
_TEXT = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "`": r"\`{}",
        '"': "{''}",
    },
    **{
        "–": "--",
        "—": "---",
        "…": r"\dots{}",
        "’": "'",
        "‘": "`",
        "“": "``",
        "”": "''",
        "\n": " ",
        "\xa0": "~",
    },
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{character: f"${command}$" for character, command in _MATH.items()},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_FIGURES = re.compile(r"(-?\d[\d.]*(e-?\d+)?|[\s()†‡%+=,−])+")


class _Writer:
    def __init__(self) -> None:
        self.unprintable: set[str] = set()

    def text(self, text: str) -> str:
        escaped = "".join(map(self._character, unicodedata.normalize("NFC", text.replace("--", "-\0-"))))
        return rf"\textbf{{{escaped}}}" if isinstance(text, Bold) else escaped

    def _character(self, character: str) -> str:
        if character in _TEXT or " " <= character <= "~":
            return _TEXT.get(character, character)
        if character == "\0":  # keeps two hyphens from becoming a dash
            return "{}"
        letter, *accents = list(unicodedata.normalize("NFD", character))
        if letter.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
            return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
        self.unprintable.add(character)
        return f"{{[}}U+{ord(character):04X}{{]}}"

    def figure(self, text: str) -> str:
        """A cell of numbers gets true minus signs and powers of ten."""
        if len(text) > 60 or not _FIGURES.fullmatch(re.sub(r"\d+", "0", text)):
            return self.text(text)
        escaped = re.sub(r"e(-?\d+)", r"$\\times10^{\1}$", self.text(str(text)))
        escaped = re.sub(r"(?<![{$])-(?=\d)", "$-$", escaped)
        return rf"\textbf{{\boldmath {escaped}}}" if isinstance(text, Bold) else escaped

    def tables(self, table: Table, placement: str) -> Iterator[str]:
        others = list(range(table.keys, len(table.headings)))
        width = -(-len(others) // max(-(-len(others) // _COLUMNS), 1)) or 1
        height = -(-len(table.rows) // max(-(-len(table.rows) // _ROWS), 1)) or 1
        parts = [
            ([*range(table.keys), *others[left : left + width]], table.rows[top : top + height])
            for left in range(0, len(others) or 1, width)
            for top in range(0, len(table.rows) or 1, height)
        ]
        for number, (shown, rows) in enumerate(parts, 1):
            cell = [
                self.text if table.is_text(column) else self.figure for column in range(len(table.headings))
            ]
            sides = "".join("l" if table.is_text(column) else "r" for column in shown)
            notes = " ".join(map(self.text, table.notes)) if number == len(parts) else ""
            yield "\n".join(
                [
                    rf"\begin{{table}}[{placement}]",
                    r"\centering\small",
                    rf"\caption{{{self.text(table.caption)}{' (continued)' * (number > 1)}}}\smallskip",
                    rf"\sbox0{{\begin{{tabular}}{{{sides}}}",
                    r"\toprule",
                    " & ".join(self.text(table.headings[column]) for column in shown) + r" \\",
                    r"\midrule",
                    *(" & ".join(cell[column](row[column]) for column in shown) + r" \\" for row in rows),
                    r"\bottomrule",
                    r"\end{tabular}}",
                    r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
                    *(
                        [rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize\raggedright {notes}}}"]
                        if notes
                        else []
                    ),
                    r"\end{table}",
                ]
            )


def to_latex(sections: list[Section], standalone: bool, warn: Callable[[str], None]) -> str:
    writer = _Writer()
    parts = [_PREAMBLE if standalone else r"% Needs \usepackage{booktabs,graphicx}."]
    for section in sections:
        if standalone:
            parts.append(rf"\section*{{{writer.text(section.title)}}}")
        floats = 0
        for block in section.blocks:
            if not isinstance(block, Table):
                parts.append(writer.text(block))
                continue
            for table in writer.tables(block, "!htbp"):
                floats += 1  # LaTeX can hold only so many back
                parts.append(table + "\n\\clearpage" * (floats % 12 == 0))
        if standalone:
            parts.append(r"\clearpage")
    if writer.unprintable:
        warn(f"pdflatex has no glyph for {' '.join(sorted(writer.unprintable))}; code points stand in.")
    return "\n\n".join(parts + [r"\end{document}"] * standalone) + "\n"
