"""Reports are set in the DejaVu fonts that come with matplotlib, so they look the same on every machine."""

from functools import cache
from pathlib import Path

from busbench_reports.plain import printable


def font_folder() -> Path:
    """Where the fonts are."""
    import matplotlib

    return Path(matplotlib.get_data_path()) / "fonts" / "ttf"


def in_font(text: str, *, lines: bool = False) -> str:
    """Spell out each character that the font lacks, which PDF/A would refuse."""
    return printable(text, lines=lines, can_show=lambda character: ord(character) in _characters())


@cache
def _characters() -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    return frozenset(FT2Font(str(font_folder() / "DejaVuSans.ttf")).get_charmap())
