"""Any bytes give a result or a clear error; a cut file says nothing new; chunks change nothing."""

import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench import text
from busbench.captures import csv_numbers
from busbench.captures.logic import EdgeFinder
from busbench.captures.summary import summary, summary_text
from busbench.errors import InputError
from busbench.traces import Clock, Edges, Waveform
from tests.captures import files
from tests.captures.files import essence, read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = 25
_STRANGE = [
    b"\0",
    b"\xff" * 8,
    b"\xff\xff\xff\x7f",
    b"9" * 25,
    b"1e999",
    b"-",
    b'"',
    b"\n",
    b",",
    b" ",
    b"\xc3",
    b"inf",
]


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        # Headers decide the most, and many are mostly zeros.
        filled = [at for at, byte in enumerate(data[:1000]) if byte] or [0]
        at = chance.choice(filled) if chance.random() < 0.7 else chance.randrange(len(data) + 1)
        new = chance.choice(_STRANGE) if chance.random() < 0.5 else chance.randbytes(chance.randint(1, 2))
        data[at : at + chance.choice([0, 1, 5, *[len(new)] * 6])] = new
    return bytes(data)


def result_or_refusal(folder, data, **settings):
    with suppress(InputError):
        capture = read(folder, data, **settings)
        assert capture.traces
        assert summary_text(capture)
        assert "nan" not in str([channel["min"] for channel in summary(capture)["channels"]])
        for trace in capture.traces:
            if isinstance(trace, Waveform):
                assert len(trace) > 1
                assert trace.interval_ns > 0
            else:
                assert (np.diff(trace.times_ns) >= 0).all()


@pytest.mark.parametrize("name", files.ALL)
def test_a_damaged_file_gives_a_result_or_a_refusal(tmp_path, name):
    data, settings = files.ALL[name]
    chance = random.Random(name)
    for _ in range(ROUNDS):
        result_or_refusal(tmp_path, mutated(data, chance), **settings)


def test_a_damaged_member_of_a_zip_gives_a_result_or_a_refusal(tmp_path):
    chance = random.Random(0)
    for _ in range(4 * ROUNDS):
        result_or_refusal(tmp_path, files.sal(mutated(files.sal_channel(), chance)))
        result_or_refusal(tmp_path, files.sigrok(mutated(files.SIGROK_METADATA.encode(), chance)))


@given(st.binary(max_size=300) | st.text('0123456789abEx.,;:-+ \t\n"#$', max_size=300).map(str.encode))
def test_any_bytes_give_a_result_or_a_refusal(tmp_path, data):
    result_or_refusal(tmp_path, data, sample_interval="1us")


def is_start_of(cut, whole):
    """Whether a cut trace holds nothing that the whole one does not."""
    if isinstance(whole, Waveform):
        volts = cut.volts(slice(None))
        same_times = (cut.start_ns, cut.interval_ns) == (whole.start_ns, pytest.approx(whole.interval_ns))
        due = whole.volts(slice(len(volts)))
        # A cut number may pass for the level before it, which makes no edge.
        return same_times and np.allclose(volts[:-1], due[:-1]) and min(abs(volts[-1] - due[-2:])) < 1
    if isinstance(whole, Edges):
        seen = whole.times_ns[whole.times_ns < cut.end_ns].tolist()
        return cut.initial == whole.initial and cut.times_ns.tolist() in (seen, [*seen, cut.end_ns])
    *rows, last = cut.rows()
    due = list(whole.rows())[len(rows)]
    same_last = last[:2] == due[:2] and due.data.startswith(last.data) and (due.damage or not last.damage)
    return rows == list(whole.rows())[: len(rows)] and same_last


@pytest.mark.parametrize("name", files.ALL)
def test_a_cut_file_gives_the_start_of_the_whole_or_a_refusal(tmp_path, name):
    """A check can fail only on what it is shown, so a reader that invents nothing causes no `fail`."""
    data, settings = files.ALL[name]
    (whole,) = read(tmp_path, data, "whole", **settings).traces
    middle = len(data) // 2
    ends = {*range(0, len(data), 1 + len(data) // ROUNDS), *range(middle, middle + 15)}
    for end in sorted(ends | set(range(max(0, len(data) - 15), len(data)))):
        with suppress(InputError):
            (cut,) = read(tmp_path, data[:end], **settings).traces
            assert is_start_of(cut, whole), end


@pytest.mark.parametrize("block", [7, 64])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_size_of_a_block_of_text_changes_nothing(tmp_path, monkeypatch, block, encoding):
    texts = [(data, settings) for data, settings in files.ALL.values() if text.is_text(data)]
    texts = [(data.decode().replace("\n", "\r\n").encode(encoding), settings) for data, settings in texts]
    whole = [essence(read(tmp_path, data, **settings)) for data, settings in texts]
    monkeypatch.setattr(text, "BLOCK", block)
    assert [essence(read(tmp_path, data, **settings)) for data, settings in texts] == whole


@pytest.mark.parametrize("name", files.ANALOG_TEXT)
def test_the_quick_way_through_a_csv_gives_what_the_plain_way_gives(tmp_path, monkeypatch, name):
    def outcome(data, quick_from):
        monkeypatch.setattr(csv_numbers, "QUICK_FROM", quick_from)
        try:
            capture = read(tmp_path, data)
        except InputError as error:
            return str(error)
        return essence(capture), capture.notes

    clean, chance = files.ANALOG_TEXT[name], random.Random(name)
    variants = [clean]
    for _ in range(ROUNDS // 3):
        at = chance.randrange(len(clean) // 2, len(clean))
        variants.append(
            clean[:at] + chance.choice([*"0.,-+eE \n\t", ""]) + clean[at + chance.randint(0, 1) :]
        )
    for data in variants:
        assert outcome(data, 0) == outcome(data, 1 << 30)


@given(
    st.binary(min_size=3, max_size=90), st.lists(st.integers(0, 90), max_size=5), st.sampled_from([1, 2, 3])
)
def test_logic_samples_give_the_same_edges_in_any_chunks(data, cuts, unit_size):
    bits = [0, 5, 8 * unit_size - 1]
    finder = EdgeFinder(bits, unit_size, "test")
    for first, end in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        finder.feed(data[first:end])
    samples = [
        int.from_bytes(data[at : at + unit_size], "little")
        for at in range(0, len(data) - unit_size + 1, unit_size)
    ]
    for bit in bits:
        edges = finder.edges(bit, "", Clock("test", 1), 1.0)
        assert edges.level_at(range(len(samples))).tolist() == [bool(sample >> bit & 1) for sample in samples]
