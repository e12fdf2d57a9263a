"""Titles that hold a user's text."""

from typing import Any

from matplotlib import font_manager, rcParams


def set_title(figure: Any, text: str) -> None:
    """Literally, with no mathematics, and in whichever installed fonts have its characters.

    A character that no font has is spelt as its code point, rather than drawn as an empty box.
    """
    families = list(rcParams["font.family"])
    properties = font_manager.FontProperties(family=families)
    default = font_manager.get_font(font_manager.findfont(properties))
    missing = {character for character in text if not default.get_char_index(ord(character))}
    for entry in font_manager.fontManager.ttflist:
        if not missing:
            break
        if "Last Resort" not in entry.name and entry.weight == 400 and entry.style == "normal":
            font = font_manager.get_font(entry.fname)
            if found := {character for character in missing if font.get_char_index(ord(character))}:
                families.append(entry.name)
                missing -= found
    shown = "".join(
        ascii(character)[1:-1] if character in missing else character for character in text
    )
    figure.suptitle(shown, parse_math=False, usetex=False, fontfamily=families, fontsize=13)
