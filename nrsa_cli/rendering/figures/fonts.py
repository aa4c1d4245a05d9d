"""Finds fonts for the letters that matplotlib's own lacks."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from nrsa_cli.errors import caution

_OWN = "DejaVu Sans"


@cache
def _has(path: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    except (OSError, RuntimeError):
        return False


@cache
def _family_with(character: str) -> str | None:
    if character.isascii() or _has(font_manager.findfont(_OWN), character):
        return _OWN
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.fname):
        is_placeholder = "last resort" in font.name.lower() or "lastresort" in font.name.lower()
        if not is_placeholder and "emoji" not in font.name.lower() and _has(font.fname, character):
            return font.name
    return None


def choose_fonts(figure: Figure) -> None:
    lacking = set()
    for text in figure.findobj(Text):
        families = {character: _family_with(character) for character in text.get_text()}
        lacking |= {character for character, family in families.items() if family is None}
        if others := sorted({family for family in families.values() if family not in (None, _OWN)}, key=str):
            text.set_fontfamily([_OWN, *map(str, others)])
    if lacking:
        caution(
            f"no installed font has {' '.join(sorted(lacking))}, so plots show boxes in their place. "
            "Install one that does, such as Noto Sans CJK, and remove matplotlib's font cache; or use "
            "another label."
        )
