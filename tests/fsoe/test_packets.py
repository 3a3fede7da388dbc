"""Finding safety PDUs in EtherCAT captures."""

import shutil
import struct
import subprocess
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.captures import read_capture
from busbench.errors import InputError
from busbench.model.record import Record
from busbench.protocols.fsoe import images
from busbench.protocols.fsoe.ethercat import LOGICAL, datagrams
from busbench.protocols.fsoe.mapping import Entry, Place, eeprom_entries, safety_places
from busbench.protocols.fsoe.pdu import START
from busbench.units import MS
from tests.fsoe.traffic import (
    M,
    S,
    cyclic,
    exchange,
    failures,
    flipped,
    frame,
    judged,
    on_ethercat,
    shown,
    write_pcap,
)
from tests.records import having, result, verdicts

REAL = {
    "replay-ek1914-no-complete-access.pcapng": (2208, 0),
    "replay-ek1100-el2828-el2889.pcapng": (3578, 526),
    "replay-dc.pcapng": (3604, 514),
}


def summary(record):
    return record.captures[0].summary


def same_verdicts(a, b):
    return all(verdicts(a, party) == verdicts(b, party) for party in ("master", "device"))


@pytest.mark.parametrize("name", REAL)
def test_real_captures_hold_no_connection(samples, busbench, name):
    ran = busbench("replay", samples / "fsoe" / name, "--protocol", "fsoe", "--no-pdf", "--out", "out")
    frames, logical = REAL[name]
    assert ran.status == 3 and f"No FSoE connection was found in {frames} EtherCAT frames" in ran.out
    assert (
        f"{logical} datagrams" in ran.out
        if logical
        else "0x1000 maps a safety PDU of 6 octets out and 6" in ran.out
    )
    assert all(r.verdict == "not_tested" and not r.findings for r in Record.load("out").results)


def test_real_mapping_of_an_ek1914(samples):
    packets = read_capture(samples / "fsoe" / "replay-ek1914-no-complete-access.pcapng").traces[0]
    assert images.process_data(packets).mapped_pdus() == {0x1000: [[Place(0, 6)], [Place(0, 6)]]}


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_datagrams_agree_with_tshark(samples):
    path = samples / "fsoe" / "replay-dc.pcapng"
    fields = ["-T", "fields", "-e", "ecat.cmd", "-e", "ecat.cnt"]
    lines = subprocess.run(
        ["tshark", "-r", path, *fields], capture_output=True, text=True
    ).stdout.splitlines()
    theirs = [[[int(n, 0) for n in column.split(",")] for column in line.split("\t")] for line in lines]
    held = [list(datagrams(packet)) for _, packet in read_capture(path).traces[0].rows()]
    assert [[[d.kind for d in each], [d.counter for d in each]] for each in held] == theirs
    assert sum(d.kind in LOGICAL for each in held for d in each) == 514


def entries(*values):
    return [Entry.parse(value) for value in values]


@pytest.mark.parametrize(
    ("mapped", "places"),
    [
        # Two connections of a logic terminal after a status word, with the ID numbered before the CRCs.
        (
            entries(0xF1000110, 0x60000108, 0x60010110, 0x60000310, 0x60010210, 0x60000410, 0x60000210)
            + entries(0x60100108, 0x60110101, 0x00000007, 0x60100310, 0x60100210),
            [Place(2, 11), Place(13, 6)],
        ),
        # A drive, whose safety data are objects of its profile.
        (entries(0x60410010, 0x67600108, 0x66400001, 0x0000000F, 0x67600310, 0x67600210), [Place(2, 7)]),
        # A counter terminal: status, then two words of the same object.
        (entries(0x60000108, 0x60001110, 0x60001210), []),
    ],
)
def test_safety_pdus_are_told_by_position(mapped, places):
    assert safety_places(mapped) == places


@given(st.binary(max_size=80))
def test_any_eeprom_category_gives_entries(category):
    assert all(place.length for place in safety_places(eeprom_entries(category)))


@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 6), (8, 12)])
def test_a_start_up_is_found_without_offsets(shape, overlap):
    rows = exchange(25, *shape)
    record = judged(on_ethercat(rows, overlap))
    assert summary(record).startswith("1 FSoE connection: ID 7, master at 0x1003")
    assert same_verdicts(record, judged(rows)) and not record.notes


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (1, 2), (4, 6)])
def test_joining_in_mid_stream(shape):
    rows = exchange(45, *shape)
    record = judged(on_ethercat(flipped(rows, 75, 10))[400:])
    assert failures(record) == [("CRC-001", "device")] and "FSOE-MSM-034" in having(record, "pass")
    assert "0x1003 are taken as the master's" in record.notes[0]


def behind_a_logic_terminal(connections):
    """Both sides are EtherCAT slaves. The PLC reads each PDU at one place, and writes it to another."""

    def image(at_ns):
        return b"".join(shown(rows, side, at_ns) for side in (S, M) for rows in connections)

    return cyclic(connections[0][-1].time_ns, lambda t: image(t - MS // 2), image)


def test_several_connections_behind_a_logic_terminal():
    first, second = exchange(25, 1, 1), exchange(25, 2, 4, conn_id=8, address=4, seed=2)
    record = judged(behind_a_logic_terminal([first, flipped(second, 40, 12)]))
    assert summary(record).startswith("2 FSoE connections")
    assert failures(record) == [("CRC-001", "master")]
    assert result(record, "FSOE-CRC-001", "master").findings[0].node.startswith("connection 8 ")
    assert verdicts(record, "master")["FSOE-CON-006"] == "pass"


def test_roles_behind_a_logic_terminal_in_mid_stream():
    frames = behind_a_logic_terminal([flipped(exchange(45), 70, 12)])[400:]
    assert failures(frames) == [("CRC-001", "master")]


@pytest.mark.parametrize("same", [{"address": 4}, {"conn_id": 8}])
def test_an_id_or_an_address_used_twice(same):
    record = judged(behind_a_logic_terminal([exchange(20), exchange(20, seed=2, **same)]))
    assert failures(record) == [("CON-006", "master")]


def test_settings_describe_one_of_several_connections():
    frames = behind_a_logic_terminal([exchange(20), exchange(20, conn_id=8, address=4, seed=2)])
    assert not failures(frames, connection_id=8, address=4)
    assert ("CON-001", "master") in failures(frames, connection_id=8, address=5)


def test_dropped_packets_are_inconclusive():
    frames = on_ethercat(exchange(40))
    for first in range(20, 560, 27):
        assert not failures(frames[:first] + frames[first + 23 :]), first
    assert "FSOE-CRC-001" in having(judged(frames[:400] + frames[440:]), "inconclusive")
    assert same_verdicts(judged(frames[:400] + frames[401:]), judged(frames))


def test_packets_dropped_around_an_error_blame_no_receiver():
    """Without the damaged PDU, a sound one seems to be answered with Reset 4."""
    damage = {18: 0x0101, 41: 0x0202}
    rows = exchange(30, disturb=lambda i, pdu: pdu._replace(crcs=(pdu.crcs[0] ^ damage.get(i, 0),)))
    frames = on_ethercat(rows)
    assert sorted(failures(frames)) == [("CRC-001", "device"), ("CRC-001", "master")]
    for first in (*range(132, 156, 3), *range(316, 340, 3)):
        assert {found[0] for found in failures(frames[:first] + frames[first + 19 :])} <= {"CRC-001"}, first


def test_a_late_frame_does_not_hide_a_refusal_in_state_reset():
    early = START.sign(0x64, b"\7\0", 7)[0]
    rows = exchange(12, disturb=lambda index, pdu: early if index == 2 else pdu)
    frames = on_ethercat(rows)
    assert verdicts(judged(frames[:20] + frames[24:]), "device")["FSOE-SSM-004"] == "pass"


@pytest.mark.parametrize(
    ("index", "at", "party"), [(302, 30, "master"), (305, 40, "device"), (309, 40, "device")]
)
def test_one_damaged_frame_is_one_finding(index, at, party):
    frames = on_ethercat(exchange(30))
    time_ns, data = frames[index]
    frames[index] = (time_ns, data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
    assert failures(frames) == [("CRC-001", party)]


def test_frames_with_a_bad_working_counter_are_left_out():
    frames = on_ethercat(exchange(25))
    time_ns, returned = frames[301]
    frames[301] = (time_ns, frame(b"\x36" * (len(returned) - 28), 2))
    assert not failures(frames) and not having(judged(frames), "inconclusive")


def test_a_slave_that_stays_in_data_for_ever():
    rows = exchange(20)
    frames = cyclic(300 * MS, lambda t: shown(rows, M, t), lambda t: shown(rows, S, t))
    assert failures(frames, dut="device") == [("WDG-002", "device")]


def vlan(data, time_ns):
    return data[:12] + b"\x81\x00\x00\x05" + data[12:]


def udp(data, time_ns):
    ip = struct.pack(">BxH5xB10x", 0x45, len(data) + 14, 17)
    return data[:12] + b"\x08\x00" + ip + struct.pack(">HHHxx", 34980, 34980, len(data) - 6) + data[14:]


def probe_after(data, time_ns):
    return data + bytes.fromhex("01 01 05 10 00 00 00 00") + struct.pack("<Q", time_ns)


def probe_before(data, time_ns):
    return probe_after(b"", time_ns) + data


@pytest.mark.parametrize(
    "wrapped", [vlan, udp, probe_after, probe_before, lambda data, _: data.ljust(90, b"\0")]
)
def test_wrappings(wrapped):
    frames = on_ethercat(exchange(12))
    assert same_verdicts(judged([(t, wrapped(data, t)) for t, data in frames]), judged(frames))


def test_the_probe_time_is_preferred():
    rows = flipped(exchange(20), 30, 9)
    record = judged([(0, probe_after(data, t)) for t, data in on_ethercat(rows)])
    assert result(record, "FSOE-CRC-001", "master").findings[0].time_s == pytest.approx(0.04, abs=3e-4)


def test_only_returned_frames():
    frames = on_ethercat(exchange(20))
    assert same_verdicts(judged(frames[1::2]), judged(frames))


@pytest.mark.parametrize(("overlap", "slave_at"), [(False, 0x100D), (True, 0x1003)])
def test_offsets_from_the_user(busbench, tmp_path, overlap, slave_at):
    path = write_pcap(tmp_path / "bus.pcap", on_ethercat(exchange(20), overlap))
    told = ["master_pdu_at=0x1003", f"slave_pdu_at={slave_at}", "safe_outputs=2", "safe_inputs=2"]
    options = ["--protocol", "fsoe", "--no-pdf", *(word for each in told for word in ("--set", each))]
    ran = busbench("replay", path, *options)
    assert ran.status == 0 and "40 CRCs proven" in ran.out
    ran = busbench("replay", path, *options, "--set", "slave_pdu_at=0x2000")
    assert ran.status == 2 and "logical address 0x2000" in ran.err


@pytest.mark.parametrize("first", [0, 200], ids=["start-up", "mid-stream"])
@pytest.mark.parametrize("wrong", [{"master_pdu_at": 0x1004}, {"safe_outputs": 1, "safe_inputs": 1}])
def test_offsets_that_are_a_little_off_fail_nobody(wrong, first):
    told = {"master_pdu_at": 0x1003, "slave_pdu_at": 0x100D, "safe_outputs": 2, "safe_inputs": 2}
    with pytest.raises(InputError, match=r"0x1003 \(2 data octets\)"):
        judged(on_ethercat(exchange(25))[first:], **told | wrong)


def test_exchanged_offsets_fail_nobody():
    told = {"master_pdu_at": 0x100D, "slave_pdu_at": 0x1003, "safe_outputs": 2, "safe_inputs": 2}
    with pytest.raises(InputError, match="Exchange master_pdu_at and slave_pdu_at"):
        judged(on_ethercat(exchange(10)), **told)


def test_packets_of_another_kind():
    assert "none of the 3 packets is EtherCAT" in summary(judged([(t, bytes(60)) for t in range(3)]))


def test_size_limit(monkeypatch):
    monkeypatch.setattr(images, "MAX_OCTETS", 10_000)
    with pytest.raises(InputError, match="Split it"):
        judged(on_ethercat(exchange(20)))


@given(st.lists(st.tuples(st.integers(0, 150), st.integers(0, 50), st.binary(max_size=8)), max_size=10))
def test_any_packets_give_a_result_or_an_input_error(changes):
    frames = on_ethercat(exchange(10))
    for index, at, octets in changes:
        time_ns, data = frames[index]
        frames[index] = (time_ns, data[:at] + octets + data[at + len(octets) :] if octets else data[:at])
    with suppress(InputError):
        assert judged(frames).results
