import csv
import json
import random
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.captures import read_capture
from busbench.model.record import Record
from busbench.protocols.iolink.decoder import decode
from busbench.settings import Settings
from busbench.signal.edges import inverted
from busbench.sim.seeding import change
from busbench.traces import Capture, Clock, Edges, Octets, Row, Source
from tests.iolink.captures import cut, edges_of, judged, running_world, sound_edges, waveform_of
from tests.records import having, result, verdicts

RATES = ["COM1", "COM2", "COM3"]
VOLTAGE = {f"IOL-EYE-{number:03}" for number in range(1, 14)} | {"IOL-PHY-028"}


@pytest.fixture
def real(samples):
    return samples / "iolink/captures/com3-startup-isdu.vcd"


def test_the_real_capture_gives_the_expected_sequences(busbench, real):
    lines = [
        json.loads(line)
        for line in busbench("decode", real, "--protocol", "iolink", "--format", "jsonl").out.splitlines()
    ]
    found = [line for line in lines if line["kind"] == "m-sequence"]
    with real.with_suffix(".expected.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if not row["note"]]
    assert len(found) == 331
    assert [(s["master"], s["device"], s["phase"], s["error"]) for s in found] == [
        (row["master"], row["device"], row["state"], None) for row in expected
    ]
    assert [s["time_s"] * 1e6 for s in found] == pytest.approx([float(row["start_us"]) for row in expected])
    isdus = [(line["index"], bytes.fromhex(line["data"])) for line in lines if line["kind"] == "isdu"]
    assert sorted(isdus) == [(18, b"T3X-2Nm"), (21, b"123"), (21, b"123")]


def test_replay_of_the_real_capture(busbench, real, tmp_path):
    assert busbench("replay", real, "--protocol", "iolink", "--out", "run").status == 0
    record = Record.load(tmp_path / "run")
    assert not having(record, "fail")
    assert not having(record, "inconclusive")
    assert not having(record, "pass") & VOLTAGE
    assert having(record, "pass") >= {"IOL-PHY-030", "IOL-SM-003", "IOL-ISDU-010", "IOL-DPP-006"}
    (pulse,) = result(record, "IOL-WU-001").measurements
    assert (pulse.count, pulse.min, pulse.uncertainty) == (1, 80.5e-6, pytest.approx(4e-8, rel=0.2))
    (cycle,) = result(record, "IOL-TIM-009").measurements
    assert (cycle.min, cycle.max) == pytest.approx((2550e-6, 2578e-6), abs=1e-6)
    (response,) = result(record, "IOL-TIM-003").measurements
    assert (response.min * 230400, response.max * 230400) == pytest.approx((2.40, 3.23), abs=0.01)
    assert (tmp_path / "run/report.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
def test_sigrok_reads_the_same_octets(real):
    decoder = "uart:rx=CQ:baudrate=230400:parity=even:invert_rx=yes"
    command = ["sigrok-cli", "-I", "vcd:downsample=20", "-i", real, "-P", decoder, "-B", "uart=rx"]
    theirs = subprocess.run(command, capture_output=True, check=True).stdout
    # sigrok takes each of the two long pulses for an octet.
    assert theirs[2:] == decode(read_capture(real), Settings()).stream.data


def cuts(edges, count, seed):
    """Stretches that start and end anywhere, most of them in the midst of traffic."""
    rng = random.Random(seed)
    for _ in range(count):
        first = rng.randrange(len(edges) if rng.random() < 0.5 else min(400, len(edges)))
        last = min(len(edges) - 1, first + rng.choice([1, 3, 10, 40, 300]))
        near = [int(edges.times_ns[place]) + rng.randrange(-30_000, 30_000) for place in (first, last)]
        yield cut(edges, max(0, min(near)) if rng.random() < 0.8 else 0, min(edges.end_ns, max(near) + 1))


def test_no_piece_of_the_real_capture_fails(real):
    for piece in cuts(read_capture(real).traces[0], 120, 1):
        assert not having(judged(piece), "fail"), (piece.start_ns, piece.end_ns)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("output_high", [False, True])
def test_no_piece_of_a_sound_capture_fails(rate, output_high):
    for piece in cuts(sound_edges(rate, output_high), 50, 2):
        assert not having(judged(piece), "fail"), (piece.start_ns, piece.end_ns)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("upside_down", [False, True])
def test_rate_polarity_and_phases_are_found(rate, upside_down):
    edges = sound_edges(rate)
    traffic = decode(Capture(traces=(inverted(edges) if upside_down else edges,)), Settings())
    assert f"at {rate} (15 STARTUP" in traffic.summary
    assert "PREOPERATE" in traffic.summary and " OPERATE" in traffic.summary
    assert [wake.width_ns for wake in traffic.stream.wakes] == pytest.approx([80_000] * 3, abs=100)
    assert traffic.transfers[0].reply.data == b"SIM-0001"


@pytest.mark.parametrize(("rate", "interval_ns"), [("COM1", 2000), ("COM2", 200), ("COM3", 20)])
def test_a_sound_waveform_passes_both_masks_at_each_rate(rate, interval_ns):
    waveform = waveform_of(running_world(rate), 84, 200 if rate == "COM1" else 100, interval_ns)
    record = judged(waveform, supply=24)
    assert not having(record, "fail")
    for party in ("master", "device"):
        assert {verdicts(record, party)[f"IOL-EYE-{n:03}"] for n in range(1, 11)} == {"pass"}


@pytest.fixture(scope="module")
def waveform():
    return waveform_of(running_world(), 84, 100, 200)


def test_a_signal_of_five_volts_is_decoded_and_failed(waveform):
    record = judged(replace(waveform, gain=0.2), supply=24)
    for party in ("master", "device"):
        assert verdicts(record, party)["IOL-EYE-003"] == "fail"
    assert verdicts(record, "device")["IOL-MSG-002"] == "pass"


def test_a_weak_device_is_failed_beside_a_sound_master():
    record = judged(waveform_of(running_world(seed=change("wire.device.drop", 16)), 84, 100, 200), supply=24)
    assert {r.party for r in record.results if r.verdict == "fail"} == {"device"}


def test_the_logic_side_of_a_transceiver_gives_times_but_no_volts(waveform):
    record = judged(replace(waveform, gain=-3.3 / 24, offset=3.3))
    assert not having(record, "fail")
    assert "IOL-WU-001" in having(record, "pass") and not having(record, "pass") & VOLTAGE


def test_a_clipped_or_undersampled_waveform_passes_no_mask(waveform):
    clipped = replace(waveform, samples=waveform.samples.clip(max=20), clip_high=20.0)
    sparse = replace(waveform, samples=waveform.samples[::20], interval_ns=4000, clock=Clock("scope", 4000))
    for each in (clipped, sparse):
        record = judged(each, supply=24)
        assert not having(record, "fail")
        assert {verdicts(record, "device")[f"IOL-EYE-{n:03}"] for n in range(1, 11)} == {"inconclusive"}


def test_without_the_supply_only_what_is_certain_is_said(waveform):
    assert verdicts(judged(waveform), "master")["IOL-EYE-007"] == "pass"
    ringing = waveform_of(
        running_world(seed=change("wire.master.after_high", ((2000, 27), (4000, 23)))), 84, 100, 200
    )
    assert verdicts(judged(ringing), "master")["IOL-EYE-007"] == "inconclusive"
    assert verdicts(judged(ringing, supply=24), "master")["IOL-EYE-007"] == "fail"


def test_an_excursion_of_less_than_t_nd_is_only_a_warning():
    dip = change("wire.device.after_high", ((14_000, 9.0), (14_900, 23.1)))
    record = judged(waveform_of(running_world(seed=dip), 84, 100, 100), supply=24)
    assert result(record, "IOL-EYE-004", "device").advisory
    assert record.exit_status == 0


@pytest.mark.parametrize(
    ("width_us", "verdict"), [(80, "pass"), (70, "fail"), (110, "fail"), (85, "inconclusive")]
)
def test_a_shot_of_nothing_but_the_pulse(width_us, verdict):
    times = np.array([40_000, 40_000 + width_us * 1000])
    edges = Edges(
        name="CQ", clock=Clock("analyser", 40), times_ns=times, initial=False, start_ns=0, end_ns=240_000
    )
    record = judged(edges)
    assert having(record, verdict) == {"IOL-WU-001"}


@pytest.mark.parametrize("width_us", [10, 26, 52, 104, 156, 260, 400])
def test_any_wrong_pulse_before_a_test_message_is_failed(width_us):
    edges = edges_of(running_world(seed=change("master.timing.pulse_ns", width_us * 1000), until_ms=60))
    assert having(judged(edges), "fail") == {"IOL-WU-001"}


def log_of(traffic, sources, each_character, clock):
    rows = []
    for s in traffic.sequences:
        for first, stop, source in ((s.first, s.turn, Source.MASTER), (s.turn, s.stop, Source.DEVICE)):
            starts = range(first, stop) if each_character else range(first, stop)[:1]
            ends = [place + 1 for place in starts] if each_character else [stop]
            rows += [
                Row(
                    traffic.stream.times_ns[a],
                    source if sources else Source.UNKNOWN,
                    bytes(traffic.stream.data[a:b]),
                )
                for a, b in zip(starts, ends, strict=False)
                if s.rate == 38400
            ]
    return Octets.from_rows("log", clock, rows)


@pytest.mark.parametrize("sources", [False, True])
@pytest.mark.parametrize("each_character", [False, True])
@pytest.mark.parametrize("uncertainty_ns", [100, 1e6])
def test_a_log_gives_the_same_sequences_as_the_wire(sources, each_character, uncertainty_ns):
    wire = decode(Capture(traces=(sound_edges("COM2"),)), Settings())
    log = log_of(wire, sources, each_character, Clock("log", uncertainty_ns))
    read = decode(Capture(traces=(log,)), Settings(rate=38400))
    assert [(s.master, s.device, s.phase) for s in read.sequences if s.sound] == [
        (s.master, s.device, s.phase) for s in wire.sequences if s.sound
    ]
    record = judged(log, rate="COM2")
    assert not having(record, "fail")
    # A row for each message hides the master's gaps, and with them the end of a long message.
    timed = uncertainty_ns == 100 and each_character
    assert verdicts(record, "device")["IOL-TIM-003"] == ("pass" if timed else "inconclusive")
    assert verdicts(record, "device")["IOL-PHY-029"] == "not_tested"


def test_one_flipped_bit_gives_one_finding_against_its_sender():
    wire = decode(Capture(traces=(sound_edges("COM2"),)), Settings())
    log = log_of(wire, False, True, Clock("log", 100))
    data = log.data.copy()
    data[np.flatnonzero(data == 0x34)[-5]] ^= 0x04  # Input data of a late cycle.
    failed = [r for r in judged(replace(log, data=data), dut="device").results if r.verdict == "fail"]
    assert [(r.requirement, len(r.findings)) for r in failed] == [("IOL-MSG-002", 1)]


@given(
    st.lists(
        st.sampled_from([300, 4340, 8680, 26040, 52080, 80000, 208330, 640000, 4 * 10**7]), max_size=120
    ),
    st.booleans(),
)
def test_any_edges_give_a_record(widths, initial):
    times = np.cumsum(widths, dtype=np.int64)
    edges = Edges(
        name="CQ",
        clock=Clock("t", 40),
        times_ns=times,
        initial=initial,
        start_ns=0,
        end_ns=sum(widths) + 10**6,
    )
    assert not having(judged(edges), "error")


@given(
    st.lists(st.tuples(st.integers(0, 10**6), st.sampled_from(Source), st.binary(max_size=5)), max_size=40)
)
def test_any_rows_give_a_record(rows):
    log = Octets.from_rows("log", Clock("t", 100), [Row(*row) for row in sorted(rows)])
    assert not having(judged(log, rate="COM2"), "error")
