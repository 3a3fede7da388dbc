import pytest

from busbench.errors import InputError
from busbench.settings import Settings, validate
from busbench.units import format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("50us", "s", 50e-6),
        ("50 µs", "s", 50e-6),
        ("0,5 s", "s", 0.5),
        ("1e-3", "s", 1e-3),
        ("2ms", "s", 2e-3),
        ("24v", "V", 24),
        ("200 mA", "A", 0.2),
        ("38.4k", "bit/s", 38400),
        ("125 kbit/s", "bit/s", 125000),
        (24, "V", 24),
    ],
)
def test_quantities(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize("text", ["24V", "fast", "", "nan", "1e999", True, "38,400"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match=r"not a value|ambiguous"):
        parse_quantity(text, "s")


def test_quantities_are_shown_with_a_prefix():
    shown = [
        format_quantity(v, u) for v, u in ((80.5e-6, "s"), (0.99996, "s"), (-0.25, "V"), (230400, "bit/s"))
    ]
    assert shown == ["80.5 us", "1 s", "-250 mV", "230400 bit/s"]


def test_an_unknown_key_names_the_nearest():
    with pytest.raises(InputError, match=r"rig.toml: unknown key 'suply'. Did you mean 'supply'"):
        validate(Settings, {"suply": "24V"}, "rig.toml")


def test_choices_are_read_in_any_case():
    settings = validate(Settings, {"dut": "Slave", "framing": "8e1", "allow": "a, b", "channel": 1}, "")
    assert (settings.dut, settings.framing, settings.allow, settings.channel) == (
        "device",
        "8E1",
        ("a", "b"),
        "1",
    )
