import ast
import re
import tomllib
from pathlib import Path

import pytest

import busbench_reports
from busbench.errors import InputError
from busbench.model.limits import Basis
from busbench_reports.values import STATUSES
from busbench_reports.words import Words, moment, typeset

PACKAGE = Path(busbench_reports.__file__).parent
RUSSIAN = tomllib.loads((PACKAGE / "assets" / "ru.toml").read_text("utf-8"))


def test_all_that_a_report_says_has_a_russian_text():
    nodes = (node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    said = {n.args[0].value for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "say"}
    said |= {Words("en").status(status) for status in STATUSES} | set(Basis) | {"master", "device"}
    assert len(said) > 150
    assert said - set(RUSSIAN) == set()


def test_a_translation_has_the_same_places():
    for english, russian in RUSSIAN.items():
        assert sorted(re.findall("{.*?}", english)) == sorted(re.findall("{.*?}", russian)), english


def test_an_unknown_language_is_refused():
    with pytest.raises(InputError, match="Known: en, ru"):
        Words("../x")


def test_typesetting():
    assert typeset("-5 us .. 1e-09 bus").replace("\xa0", " ") == "−5 µs … 1e-09 bus"
    assert moment("2026-03-04T10:00:59-03:30") == "2026-03-04 10:00 UTC-03:30"
