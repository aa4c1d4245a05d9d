"""Escapes text for pdflatex."""

import re
import unicodedata

from nrsa_cli.report.document import Bold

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


class Escaper:
    def __init__(self) -> None:
        self.unprintable: set[str] = set()

    def __call__(self, text: str) -> str:
        apart = re.sub(r"-(?=-)", "-\0", text)
        escaped = "".join(map(self._character, unicodedata.normalize("NFC", apart)))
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
