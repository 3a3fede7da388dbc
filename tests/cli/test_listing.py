import io

from busbench.decoding import Item
from busbench.units import format_quantity
from busbench_conformance.cli._listing import write_items


def written(form, *items):
    out = io.StringIO()
    write_items(items, form, out, header=False)
    return out.getvalue()


def test_times_keep_every_digit():
    items = Item(1467213553349941000, "can", "a"), Item(-1500, "can", "b", "bad")
    assert written("text", *items) == "1467213553.349941000  a\n  -0.000001500  b  [bad]\n"
    assert format_quantity(1467213553.35, "s", 6) == "1467213553.35 s"


def test_a_dut_s_text_is_no_control_code_and_no_formula():
    item = Item(0, "isdu", "=cmd\x1b[2J")
    assert written("text", item).endswith("=cmd\\x1b[2J\n")
    assert written("csv", item) == "0.000000000,isdu,'=cmd\\x1b[2J,\n"
