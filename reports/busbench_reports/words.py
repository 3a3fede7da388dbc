"""The words of a report in its language. The English text is the key to the others."""

import re
import tomllib
from datetime import datetime
from importlib.resources import files

from busbench.errors import InputError, choices
from busbench.model.record import LANGUAGES

_SIGNS = {">=": "≥", "<=": "≤", " .. ": " … "}
_SAME_UNIT = re.compile(r"(\d) (\S+) … (−?[\d.]+) \2(?![\w/])")
_MICRO = re.compile(r"(?<=\d )u(?=(s|V|A|F|W)\b)")


class Words:
    """Call it with an English text, and the values for that text's `{places}`."""

    def __init__(self, language: str) -> None:
        if language not in LANGUAGES:
            raise InputError(f"Reports have no language {language!r}. {choices(language, LANGUAGES)}")
        self.language = language
        self._table: dict[str, str] = {}
        if language != "en":
            self._table = tomllib.loads(
                (files(__package__) / "assets" / f"{language}.toml").read_text("utf-8")
            )

    def __call__(self, english: str, **values: object) -> str:
        return self._table.get(english, english).format(**values)

    def known(self, text: str) -> str:
        """A heading that a suite wrote: translated if it is in the table, else as it is."""
        return self._table.get(text, text)

    def status(self, status: str) -> str:
        """A verdict, or `warning`."""
        return self.known(status.replace("_", " ").upper())


def typeset(figures: str) -> str:
    """A quantity or limit with the signs that a terminal does without."""
    for plain, sign in _SIGNS.items():
        figures = figures.replace(plain, sign)
    figures = re.sub(r"(?<!\w)-(?=\d)", "−", _MICRO.sub("µ", figures))
    figures = _SAME_UNIT.sub(r"\1 … \3 \2", re.sub(r"(?<=\d )([mkM]?)ohm\b", r"\1Ω", figures))
    return re.sub(r"(?<=[\d≥≤]) (?!…)", "\N{NO-BREAK SPACE}", figures)


def moment(iso: str) -> str:
    """A time of the record, to the minute."""
    try:
        when = datetime.fromisoformat(iso)
    except ValueError:
        return iso
    offset = f"{when:%z}"
    zone = "" if not offset else " UTC" if offset == "+0000" else f" UTC{offset[:3]}:{offset[3:5]}"
    return f"{when:%Y-%m-%d %H:%M}{zone}"
