"""The person at the rig, as an ability: at the terminal, or through answers given beforehand."""

import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from busbench.drivers.equipment import Ability, Equipment
from busbench.errors import InputError, NotTestedError
from busbench.text import read_toml
from busbench.units import parse_quantity

T = TypeVar("T")

#: Of a reading that comes without its uncertainty; half of its last digit is added.
ASSUMED_PART = 0.03
_SKIP = ("", "skip")
_YES_NO = {"yes": True, "y": True, "true": True, "да": True, "no": False, "n": False, "false": False}
_YES_NO |= {"нет": False, "done": True}
_UNIT_SPELLINGS = {"ohm": r"ohms?$|[ΩΩ]$"}


class Operator(Equipment):
    """A key such as `IOL-PHY-005.no_load` names an answer. With no answer, the test is not tested."""

    def __init__(
        self,
        name: str,
        answers: Mapping[str, object] | None = None,
        source: str = "",
        ask: Callable[[str], str] | None = None,
    ) -> None:
        self.abilities = frozenset({OPERATOR})
        self.model = self.name = name
        self.answers = dict(answers or {})
        self.source = source
        #: Shows a prompt and returns what was typed; `None` where nobody is there.
        self.ask = ask
        self.unused = set(self.answers)
        #: How many readings and judgements were entered so far.
        self.entries = 0
        self._preface = ""
        self.notes = (
            *[f"Answers from {source}."] * bool(source),
            f"A reading without an uncertainty is assumed to be within {ASSUMED_PART * 100:g} % and half of "
            "its last digit.",
        )

    def tell(self, text: str) -> None:
        """Put instructions before the next question."""
        self._preface += f"{text}\n"

    def do(self, key: str, instruction: str, *, live: bool = False) -> None:
        """Have something done. A file can say that it stands done, unless it must happen now (`live`)."""
        if live and not self.ask:
            raise NotTestedError("needs an operator at the terminal (--operator NAME)")
        prompt = f"{instruction}\n  done / skip"
        if not self._answer("" if live else key, prompt, parse_yes_no):
            raise NotTestedError("the operator did not do the step")

    def confirm(self, key: str, question: str) -> bool:
        """Ask for a yes or a no."""
        answer = self._answer(key, f"{question}\n  yes / no / skip", parse_yes_no)
        self.entries += 1
        return answer

    def choose(self, key: str, question: str, options: Sequence[str]) -> str:
        """Ask which of some cases holds."""
        prompt = f"{question}\n  {' / '.join(options)} / skip"
        answer = self._answer(key, prompt, partial(parse_choice, options=options))
        self.entries += 1
        return answer

    def read(self, key: str, question: str, unit: str) -> tuple[float, float]:
        """Ask for a reading, and return it with its uncertainty in the base unit."""
        form = f"a value in {unit}, with its uncertainty after +-" if unit else "a number"
        answer = self._answer(key, f"{question}\n  {form} / skip", partial(parse_reading, unit=unit))
        self.entries += 1
        return answer

    def _answer(self, key: str, prompt: str, parse: Callable[[object], T]) -> T:
        preface, self._preface = self._preface, ""
        self.unused.discard(key)
        if key in self.answers:
            if is_skip(self.answers[key]):
                raise NotTestedError("the operator skipped the step")
            try:
                return parse(self.answers[key])
            except ValueError as error:
                raise InputError(f"{self.source}: {key}: {error}.") from None
        if not (ask := self.ask):
            raise NotTestedError(f"needs the operator's answer {key}")
        prompt = preface + prompt
        while True:
            try:
                typed = ask(prompt)
            except EOFError:
                self.ask, typed = None, ""
            if is_skip(typed):
                raise NotTestedError("the operator skipped the step")
            try:
                return parse(typed)
            except ValueError as error:
                prompt = f"{error}. Again"


OPERATOR = Ability[Operator]("operator", "an operator (--operator NAME, or --answers FILE)")


def is_skip(given: object) -> bool:
    """Whether an answer declines the step."""
    return str(given).strip().lower() in _SKIP


def parse_yes_no(given: object) -> bool:
    """Raises `ValueError` for anything but a plain yes or no."""
    word = str(given).strip().lower()
    if word not in _YES_NO:
        raise ValueError(f"'{word:.40}' is neither yes nor no")
    return _YES_NO[word]


def parse_choice(given: object, options: Sequence[str]) -> str:
    """The option that was meant."""
    for option in options:
        if option.lower() == str(given).strip().lower():
            return option
    raise ValueError(f"'{given!s:.40}' is none of {', '.join(options)}")


def parse_reading(given: object, unit: str) -> tuple[float, float]:
    """Read `24.1 V +- 50 mV`, `24.1 V ± 1 %` or `24.1 V`. A number without a unit is a count, and exact."""
    text, *doubts = (part.strip() for part in re.split(r"±|\+/?-", str(given)[:200]))
    value = _quantity(text, unit)
    if len(doubts) > 1:
        raise ValueError(f"'{given}' has two uncertainties; give their sum")
    if not doubts:
        return value, ASSUMED_PART * abs(value) + _last_digit(text, unit) / 2 if unit else 0.0
    if doubts[0].endswith("%") and unit != "%":
        doubt = abs(value) * parse_quantity(doubts[0], "%") / 100
    else:
        doubt = _quantity(doubts[0], unit)
    if doubt < 0 or (unit and doubt == 0):
        raise ValueError("a reading's uncertainty is above zero")
    return value, doubt


def _quantity(text: str, unit: str) -> float:
    text = re.sub(_UNIT_SPELLINGS.get(unit, "^$"), unit, text.replace("\u2212", "-"), flags=re.IGNORECASE)
    # A bare 35 may mean amperes or milliamperes, and a wrong guess could pass a bad device.
    if unit and not text.lower().endswith(unit.lower()):
        raise ValueError(f"'{text:.40}' lacks its unit; write it like 12 {unit}")
    try:
        return parse_quantity(text, unit)
    except ValueError:
        if unit:
            raise
        raise ValueError(f"'{text:.40}' is not a number") from None


def _last_digit(text: str, unit: str) -> float:
    number = re.search(r"[\d.,]+(?:[eE][-+]?\d+)?", text)
    assert number is not None
    exponent = Decimal(number[0].replace(",", ".")).as_tuple().exponent
    return _quantity(f"1e{exponent}{text[number.end() :]}", unit)


def read_answers(path: Path) -> tuple[str, dict[str, object]]:
    """The operator's name, and the answers by their dotted keys."""
    tables = read_toml(path)
    name = tables.pop("operator", "")
    if not isinstance(name, str):
        raise InputError(f'{path}: operator is a name in quotes, such as operator = "Test lab, bench 2".')
    answers: dict[str, object] = {}

    def flatten(table: Mapping[str, Any], prefix: str) -> None:
        for key, value in table.items():
            if isinstance(value, dict):
                flatten(value, f"{prefix}{key}.")
            elif prefix + key in answers:
                raise InputError(f"{path} answers {prefix}{key} twice. Remove one.")
            else:
                answers[prefix + key] = value

    flatten(tables, "")
    return name.strip(), answers
