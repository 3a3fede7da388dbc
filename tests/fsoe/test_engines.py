import re
from itertools import product

import pytest

from busbench.protocols.fsoe.ends import Declared, MasterEnd, SlaveEnd
from busbench.protocols.fsoe.engines import Master, Slave
from busbench.protocols.fsoe.pdu import COMMAND_NAMES, Command, Pdu, reset
from busbench.protocols.fsoe.tables import EXPIRY, REQUEST, UNKNOWN, Fact, Not, State
from busbench.units import MS
from busbench_conformance.fsoe.rows import REQUIREMENTS, ROWS, TRANSITION_IDS
from tests.fsoe.traffic import pair

#: Both sides skip a sequence number once. The rt-labs stack produced or accepted every PDU.
WITH_REPEAT_RULE = """
2A 00 00 C4 2D 00 00 B9 14 00 00  2A 00 00 C4 2D 00 00 B9 14 00 00
4E 34 12 7E 37 00 00 43 4E 00 00  4E CD AB 39 DF 00 00 C4 FC 00 00
64 07 00 93 67 03 00 DF 68 07 00  64 07 00 99 5C 03 00 1E F5 07 00
52 02 00 3C 30 64 00 F4 CC 07 00  52 02 00 8B 0D 64 00 DF 8D 07 00
52 02 00 B8 01 11 22 4E 3B 07 00  52 02 00 05 DA 11 22 7B 42 07 00
08 00 00 AF FF 00 00 F3 BA 07 00  36 A1 B2 7E 01 C3 D4 BF 7A 07 00
36 01 02 CF 09 03 04 18 1E 07 00  36 A1 B2 EF D3 C3 D4 5F 0C 07 00
36 01 02 EB E0 03 04 85 FE 07 00  36 A1 B2 E0 00 C3 D4 A5 E3 07 00
36 01 02 71 86 03 04 6E D0 07 00  36 4E D4 84 C8 C3 D4 48 22 07 00
36 01 02 F4 65 03 04 A4 5E 07 00  36 4E D4 E7 4F C3 D4 63 B4 07 00
36 01 02 79 7D 03 04 B4 8E 07 00  36 4E D4 AD 55 C3 D4 19 BF 07 00
36 01 02 D7 04 03 04 8D 7B 07 00  36 4E D4 12 B9 C3 D4 25 DE 07 00
36 45 03 B3 CC 03 04 0C C5 07 00  36 4E D4 97 5A C3 D4 EF 50 07 00
36 45 03 D0 4B 03 04 27 53 07 00  36 4E D4 1A 42 C3 D4 FF 80 07 00
"""
ONE_OCTET = """
2A 00 86 F8 00 00  2A 00 86 F8 00 00
4E 34 CC 05 00 00  4E CD 8B 94 00 00
4E 12 7C D3 00 00  4E AB 96 A9 00 00
64 07 48 D3 07 00  64 07 C3 4D 07 00
64 00 AF 65 07 00  64 00 6F CB 07 00
64 03 01 28 07 00  64 03 24 A2 07 00
64 00 C4 93 07 00  64 00 B6 6F 07 00
52 02 90 71 07 00  52 02 6F 21 07 00
52 00 EA 7B 07 00  52 00 E1 3C 07 00
52 64 C2 35 07 00  52 64 4B BC 07 00
52 00 92 9C 07 00  52 00 73 14 07 00
52 01 64 67 07 00  52 01 86 49 07 00
52 00 6D 7C 07 00  52 00 1F 4D 07 00
52 A5 2D 12 07 00  52 A5 56 CF 07 00
08 00 3A A9 07 00  36 05 6D 9D 07 00
36 0F 85 E2 07 00  36 05 24 87 07 00
"""


def vector(text):
    return [bytes.fromhex(half) for line in text.strip().splitlines() for half in line.split("  ")]


def reproduce(raws, sessions, application):
    """What the two engines send, given the same session IDs and application data."""
    pdus = [Pdu.parse(raw) for raw in raws]
    outputs, inputs, declared = len(pdus[0].data), len(pdus[1].data), Declared(3, 100, application)
    engines = (
        Master(outputs, inputs, lambda: sessions[0], 7, declared),
        Slave(inputs, outputs, lambda: sessions[1], declared),
    )
    sent = [engines[0].local_reset(0)]
    for index, wanted in enumerate(pdus[1:], 1):
        engine = engines[index % 2]
        live = wanted.command == Command.PROCESS_DATA
        engine.data_command, engine.data = (
            Command.PROCESS_DATA if live else Command.FAIL_SAFE_DATA,
            wanted.data,
        )
        sent.append(engine.receive(sent[-1], 0))
    return [pdu.encode() for pdu in sent], engines


@pytest.mark.parametrize(("text", "application"), [(WITH_REPEAT_RULE, b"\x11\x22"), (ONE_OCTET, b"\xa5")])
def test_worked_start_ups(text, application):
    assert reproduce(vector(text), (0x1234, 0xABCD), application)[0] == vector(text)


def recorded(samples):
    lines = (samples / "fsoe" / "synapticon-startup-8out-12in.txt").read_text().splitlines()
    return [bytes.fromhex(line[2:]) for line in lines if not line.startswith("#")]


def test_recorded_start_up_of_a_drive(samples):
    raws = recorded(samples)
    sent, (master, slave) = reproduce(raws, (0x2211, 0x9ABD), b"")
    assert sent == raws
    assert slave.delivered == bytes.fromhex("01 00 00 00 00 00 00 00")
    assert master.delivered == bytes.fromhex("01 1F 10 20 30 40 50 60 70 80 11 22")


def test_recorded_start_up_with_a_flipped_bit(samples):
    raws = recorded(samples)
    master, _ = reproduce(raws[:9], (0x2211, 0x9ABD), b"")[1]
    damaged = bytearray(raws[9])
    damaged[2] ^= 1
    assert master.receive(Pdu.parse(bytes(damaged)), 0) == reset(4, 8)


CONDITIONS = {
    "CRC right": [Fact.CRC],
    "CRC wrong": [~Fact.CRC],
    "start CRC right": [Fact.START_CRC],
    "start CRC wrong": [~Fact.START_CRC],
    "CRC wrong and start CRC wrong": [~Fact.CRC, ~Fact.START_CRC],
    "ConnID right": [Fact.ID],
    "ConnID wrong": [~Fact.ID],
    "ConnID field not 0": [Fact.ID],
    "ConnID field 0": [~Fact.ID],
    "ConnID field or the ID inside ConnData differs from the adopted one": [Not((Fact.ID, Fact.INNER_ID))],
    "echo right": [Fact.ECHO],
    "echo wrong": [~Fact.ECHO],
    "octets left to send": [Fact.MORE],
    "nothing left to send": [~Fact.MORE],
    "octets outstanding": [Fact.MORE],
    "nothing outstanding": [~Fact.MORE],
    "second Session PDU already sent": [Fact.SECOND],
    "second Session PDU not sent": [~Fact.SECOND],
    "address right": [Fact.INNER_ID, Fact.ADDRESS],
    "address in ConnData is not its own": [Fact.INNER_ID, ~Fact.ADDRESS],
    "SafePara accepted": [Fact.ACCEPTED],
    "SafePara refused": [~Fact.ACCEPTED],
}
EVENTS = {name: {command} for command, name in COMMAND_NAMES.items()} | {
    "unknown command": UNKNOWN,
    "any command other than Reset": set(range(256)) - {0x2A},
    "when the watchdog expires": {EXPIRY},
    "on a local reset request": {REQUEST},
    "power-on": {REQUEST},
}


def test_rows_agree_with_their_requirements():
    """Monitor and simulators share the tables, so only the requirements' own words can show a slip."""
    for (party, name), requirement in TRANSITION_IDS.items():
        agree(ROWS[party][name], REQUIREMENTS[requirement])


def agree(row, requirement):
    cause = re.search(r"in state \w+, (?:on receiving )?(.*?), the (?:master|slave) ", requirement.text)[1]
    events, conditions = set(), set()
    for phrase in re.sub(r" \(.*?\)", "", cause).split(", "):
        if phrase in CONDITIONS:
            conditions.update(CONDITIONS[phrase])
        else:
            events.update(*(EVENTS[each] for each in phrase.split(" or ")))
    assert (row.on, set(row.when)) == (events, conditions), row.name
    assert f"in state {row.state.value}," in requirement.text
    assert requirement.text.endswith(f"next state {row.next.value}.")
    codes = [int(code) for code in re.findall(r"code (\d+)", requirement.limit)]
    assert list(row.codes[:1] if row.name == "PARA_FAIL2" else row.codes) == codes, row.name


def test_every_row_has_a_requirement():
    assert [len(rows) for rows in ROWS.values()] == [42, 64] and len(TRANSITION_IDS) == 106


@pytest.mark.parametrize("end", [MasterEnd(1), SlaveEnd(1, Declared())], ids=["master", "slave"])
def test_every_pdu_has_a_row_in_every_state(end):
    for end.state, command in product(State, (*Command, 0x00, 0xFF)):
        for values in product((False, True), repeat=len(Fact)):
            facts = dict(zip(Fact, values, strict=True))
            end.holds = lambda fact, pdu, facts=facts: facts[fact]
            assert len(end.possible(Pdu(command, b"\0", 0, (0,)))) == 1


def test_master_alternates_with_a_silent_slave():
    master, _ = pair()
    master.local_reset(0)
    assert master.advance(100 * MS - 1) is None
    labels = [master.advance(turn * 100 * MS).label for turn in range(1, 5)]
    assert labels == ["Session", "Reset 5 (WD_EXPIRED)"] * 2


def test_an_error_takes_back_the_outputs_and_the_data_command():
    _, (_, slave) = reproduce(vector(ONE_OCTET), (0x1234, 0xABCD), b"\xa5")
    assert slave.delivered == b"\x0f" and slave.receive(Pdu.parse(vector(ONE_OCTET)[-2]), 0) is None
    assert slave.advance(100 * MS) == reset(5, 1)
    assert (slave.delivered, slave.data_command, slave.deadline_ns) == (b"\0", Command.FAIL_SAFE_DATA, None)
