"""Octet logs: of an analyser at one rate, without times, and without the start-up."""

import csv
import json
import random
from dataclasses import replace

import pytest

from busbench.captures import read_capture
from busbench.model.record import Record
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.codec import COM1, COM2, COM3, FRAMING
from busbench.protocols.iolink.decoder import decode
from busbench.signal.uart import decode_uart
from busbench.sim.iolink.example import EXAMPLE
from busbench.sim.iolink.worlds import MasterWorld
from busbench.traces import Capture, Clock, Damage, Octets, Row, Source
from busbench.units import MS
from busbench_conformance.iolink.settings import IoLinkSettings
from tests.iolink.captures import cut, edges_of, judged, sound_edges
from tests.records import having, result, verdicts


@pytest.fixture
def com2(samples):
    return samples / "iolink/captures/com2-retry-events.csv"


def decoded(busbench, path, *options):
    lines = busbench("decode", path, "--protocol", "iolink", "--format", "jsonl", *options).out.splitlines()
    kinds = {}
    for line in map(json.loads, lines):
        kinds.setdefault(line["kind"], []).append(line)
    return kinds


def test_the_analyser_log_gives_its_messages_events_and_isdu(busbench, com2):
    found = decoded(busbench, com2)
    with com2.with_suffix(".expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(s["master"], s["device"], s["phase"], s["error"] or "") for s in found["m-sequence"]] == [
        (row["master"], row["device"], row["state"], row["note"]) for row in rows if row["note"] != "noise"
    ]
    assert len(found["m-sequence"]) == 593
    assert [item["data"] for item in found["garbled"]] == [
        row["master"] for row in rows if row["note"] == "noise"
    ]
    assert [item["time_s"] for item in found["wake-up"]] == pytest.approx([0, 0.042607], abs=1e-6)
    events = [(event["code"], event["type"], event["mode"]) for event in found["event"]]
    assert events == [(0x1804, "warning", "appears"), (0xB00A, "error", "appears")]
    assert [(i["index"], i["subindex"], i["data"]) for i in found["isdu"]] == [(3, 5, "00 F0 00 00 00")]
    assert "stray" not in found


def test_the_garbled_octets_are_charged_to_no_one(com2):
    record = judged(*read_capture(com2).traces)
    # The one finding is true: an event confirmation still has the last ISDU's A2 as its second OD octet.
    assert (having(record, "fail"), having(record, "inconclusive")) == ({"IOL-MSG-012"}, {"IOL-WU-011"})
    assert "T_DMT of 22 bit times" in result(record, "IOL-WU-011").reason
    assert [finding.text[:32] for finding in result(record, "IOL-MSG-012").findings] == [
        "40 BC 99 00 00 00 00 00 00 05 A2"
    ]
    assert result(record, "IOL-WU-017").measurements[0].min == pytest.approx(42.607e-3, abs=1e-6)
    assert having(record, "pass") >= {
        "IOL-PHY-029",
        "IOL-WU-024",
        "IOL-EVT-017",
        "IOL-ISDU-026",
        "IOL-TIM-009",
    }
    assert having(record, "not_tested") >= {"IOL-WU-001", "IOL-WU-010"}
    assert (record.identity["VendorID"], record.identity["DeviceID"]) == ("0x0135", "0x030101")


def test_the_log_without_times(busbench, samples, tmp_path):
    path = samples / "iolink/captures/ifm-ki5307-messages.csv"
    found = decoded(busbench, path)
    assert [sequence["error"] for sequence in found["m-sequence"]] == [None] * 22
    assert [(i["index"], bytes.fromhex(i["data"])) for i in found["isdu"]] == [(21, b"000002336109")]
    traffic = decode(read_capture(path), IoLinkSettings())
    assert [sequence.reply.pd_valid for sequence in traffic.sequences] == [False] * 21 + [True]
    assert [traffic.link.page[address] for address in (2, 3, 5)] == [
        pages.cycle_time_octet(20 * MS),
        0x21,
        0x50,
    ]
    assert busbench("replay", path, "--protocol", "iolink", "--out", "run", "--no-pdf").status == 0
    record = Record.load(tmp_path / "run")
    skipped = result(record, "IOL-SM-003")
    assert (having(record, "fail"), skipped.advisory) == ({"IOL-SM-003"}, True)
    assert "0x0C, 0x0D" in skipped.reason
    assert not having(record, "pass") & {"IOL-TIM-003", "IOL-TIM-006", "IOL-TIM-009", "IOL-ISDU-014"}
    assert record.identity == {"VendorID": "0x0136", "DeviceID": "0x0002D2", "SerialNumber": "000002336109"}


def test_a_log_that_begins_in_operate(busbench, com2, tmp_path):
    (tmp_path / "tail.csv").write_text("".join(com2.read_text().splitlines(keepends=True)[200:1500]))
    ran = busbench("replay", "tail.csv", "--protocol", "iolink", "--out", "blind", "--no-pdf")
    assert (ran.status, "--set od=" in ran.out) == (0, True)
    assert "--profile" in result(Record.load(tmp_path / "blind"), "IOL-MSG-008").reason
    lengths = [
        word for pair in ("od=2", "pd_in=10", "pd_out=7", "cycle_time=10ms") for word in ("--set", pair)
    ]
    found = decoded(busbench, "tail.csv", *lengths)
    assert {sequence["phase"] for sequence in found["m-sequence"]} == {"OPERATE"}
    assert ([event["code"] for event in found["event"]], found["isdu"][0]["data"]) == (
        [0xB00A],
        "00 F0 00 00 00",
    )
    busbench("replay", "tail.csv", "--protocol", "iolink", *lengths, "--out", "told", "--no-pdf")
    assert having(tmp_path / "told", "pass") >= {"IOL-MSG-006", "IOL-MSG-008", "IOL-TIM-009", "IOL-PD-001"}


def piece(log, first, stop, **changes):
    rows = [row._replace(**changes) for row in list(log.rows())[first:stop]]
    return Octets.from_rows("log", log.clock, rows, sees_damage=log.sees_damage)


@pytest.mark.parametrize(
    "lengths",
    [{}, {"od": 2, "pd_in": 10, "pd_out": 7}, {"od": 1, "pd_in": 2}],
    ids=["none", "right", "wrong"],
)
def test_no_piece_of_the_analyser_log_fails(com2, lengths):
    log, rng = piece(read_capture(com2).traces[0], 0, 1100), random.Random(3)
    starts = [*range(14), *(rng.randrange(1000) for _ in range(16))]
    for first in starts:
        stop = first + rng.choice([1, 2, 5, 30, 100, 400])
        assert having(judged(piece(log, first, stop), **lengths), "fail") <= {"IOL-MSG-012"}, (first, stop)


def test_bare_octets_without_times_or_sources(com2):
    log = piece(read_capture(com2).traces[0], 10, 1100, time_ns=0, rate=0.0)
    log = replace(log, clock=Clock("none", float("inf")), sees_damage=False)
    traffic = decode(Capture(traces=(log,)), IoLinkSettings())
    assert (len(traffic.events), len(traffic.services), traffic.strays) == (2, 1, [])
    assert having(judged(log), "fail") == {"IOL-MSG-012"}
    tail = piece(log, 205, 1090)
    assert "--set od=" in decode(Capture(traces=(tail,)), IoLinkSettings()).summary
    assert not having(judged(tail), "fail")
    assert len(decode(Capture(traces=(tail,)), IoLinkSettings(od=2, pd_in=10, pd_out=7)).services) == 1


@pytest.mark.parametrize(("name", "rate"), [("COM1", COM1), ("COM2", COM2), ("COM3", COM3)])
@pytest.mark.parametrize("output_high", [False, True])
@pytest.mark.parametrize("sees_damage", [False, True])
def test_a_uart_at_any_one_rate_fails_no_sound_start_up(name, rate, output_high, sees_damage):
    read = decode_uart(sound_edges(name, output_high), rate, FRAMING, invert=True)
    rows = [
        Row(time_ns, Source.UNKNOWN, bytes([value]), Damage(damage * sees_damage), rate)
        for time_ns, value, damage in zip(
            read.start_ns.tolist(), read.values.tolist(), read.damage.tolist(), strict=True
        )
    ]
    record = judged(Octets.from_rows("log", Clock("analyser", 100), rows, sees_damage=sees_damage))
    assert not having(record, "fail")
    assert having(record, "pass") >= {"IOL-SM-003", "IOL-ISDU-006", "IOL-TIM-009"}
    if rate != COM1 and not output_high:
        assert result(record, "IOL-WU-017").measurements[0].max == pytest.approx(0.04, abs=1e-5)


def running(description, until_ms=400, unpadded=False):
    world = MasterWorld(IoLinkSettings(iodd=description))
    world.device_node.output_high = False
    world.equipment()
    world.supply.set_output(24, 0.2)
    world.clock.run_until(100 * MS)
    world.device.link.unpadded = world.master.link.unpadded = unpadded
    world.clock.run_until(until_ms * MS)
    return edges_of(world)


def device_with(code, bits_in, bits_out, revision=0x11):
    changes = {
        "capability": 0x11 | code << 1,
        "pd_in_bits": bits_in,
        "pd_out_bits": bits_out,
        "revision": revision,
    }
    return EXAMPLE.model_copy(update=changes)


@pytest.mark.parametrize(
    ("description", "name"),
    [
        (device_with(*row[:-1]), row[-1])
        for row in [
            (0, 0, 0, "TYPE_0"),
            (1, 0, 0, "TYPE_1_2"),
            (7, 0, 0, "TYPE_1_V"),
            (0, 1, 0, "TYPE_2_1"),
            (0, 0, 8, "TYPE_2_3"),
            (0, 0, 9, "TYPE_2_4"),
            (0, 8, 8, "TYPE_2_5"),
            (0, 16, 8, "TYPE_2_6"),
            (4, 24, 0, "TYPE_2_V"),
            (7, 256, 256, "TYPE_2_V"),
            (5, 16, 0, 0x10, "TYPE_2_2"),
            (0, 16, 16, 0x10, "TYPE_1_1/1_2 interleaved"),
        ]
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_type_is_followed_from_the_start_up_and_from_its_iodd(description, name):
    edges = running(description, 600 if description.pd_in_bits == 256 else 400)
    traffic = decode(Capture(traces=(edges,)), IoLinkSettings())
    assert [s.layout.name for s in traffic.sequences if s.reply][-1] == name
    late = cut(edges, 300 * MS, edges.end_ns)
    for record in (judged(edges), judged(late, iodd=description)):
        assert not having(record, "fail")
        assert verdicts(record, "device")["IOL-MSG-008"] == "pass"


@pytest.mark.parametrize("lengths", [(16, 8), (8, 16)])
def test_type_2_6_without_its_padding_is_told_by_the_checksum(lengths):
    edges = running(device_with(0, *lengths), unpadded=True)
    layout = decode(Capture(traces=(edges,)), IoLinkSettings()).sequences[-2].layout
    assert (8 * layout.pd_in, 8 * layout.pd_out) == lengths
    assert not having(judged(edges), "fail")


@pytest.mark.parametrize(
    ("setting", "mend"),
    [
        ("od=3", "1, 2, 8 or 32"),
        ("cycle_time=6.5ms", "nearest is 6.8 ms"),
        ("iodd=a.xml", "--profile"),
        ("edition=9", "1.1.5"),
    ],
)
def test_a_wrong_setting_names_its_mend(busbench, setting, mend):
    ran = busbench("run", "sim:iolink", "--set", setting)
    assert (ran.status, mend in ran.err) == (2, True)
