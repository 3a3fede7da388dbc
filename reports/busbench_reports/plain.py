"""Text from a user, a file or a DUT stays text."""

import unicodedata
from collections.abc import Callable


def printable(text: str, *, lines: bool = False, can_show: Callable[[str], bool] | None = None) -> str:
    """Spell out, as `\\x1b`, what would steer a terminal, reorder a line, or not show at all.

    `lines` keeps line breaks; `can_show` says which characters a font has.
    """
    if text.isascii() and text.isprintable():
        return text

    def shown(character: str) -> str:
        if lines and character in "\n\t":
            return character.replace("\t", " ")
        if unicodedata.category(character) == "Zs":
            return character if character == "\N{NO-BREAK SPACE}" else " "
        if character.isprintable() and (can_show is None or can_show(character)):
            return character
        return character.encode("unicode_escape").decode()

    return "".join(map(shown, unicodedata.normalize("NFC", text)))


def shortened(text: str, most: int) -> str:
    """At most `most` characters, with a sign that more were cut."""
    return text if len(text) <= most else f"{text[: most - 3]}..."
