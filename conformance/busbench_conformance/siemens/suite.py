"""The three protocols, as the bench finds them through their entry points."""

from typing import Any

from busbench.drivers.equipment import Ability
from busbench.drivers.rs485 import FULL_DUPLEX, HALF_DUPLEX
from busbench.errors import InputError
from busbench.model.record import Standard
from busbench.protocols.siemens.decoder import AsciiTraffic, LinkTraffic
from busbench.suite import Suite
from busbench_conformance import serial_line
from busbench_conformance.siemens import faults, rigs, rows
from busbench_conformance.siemens.checks import check_ascii, check_link
from busbench_conformance.siemens.reading import read_ascii, read_link, read_rk512
from busbench_conformance.siemens.settings import AsciiSettings, LinkSettings, Rk512Settings

_TIMES = {
    "Timers": (
        "The manual gives no tolerance, so these figures are ours. A time-out fails if it is early by more "
        "than one step of its setting (10 ms, and at most 5 %). One that is less early, or late by more than "
        "10 % and 10 ms, is a warning. Nothing within twice the time and 100 ms counts as no time-out."
    ),
    "Gaps": (
        "The idle time is measured. The manual does not say from which bit it runs, so one character is in "
        "doubt."
    ),
    "STATUS": (
        "Where the manual allows another code for the same event and only that is seen, the row is "
        "inconclusive."
    ),
}
_LINK = {
    "Acknowledgement delay of 3964 (6.3.3, 6.9.2)": (
        "550 ms by the text; a time-out from the flow chart's 500 ms passes."
    ),
    "Block wait (6.9.2)": (
        "4 s by the flow chart, unless declared; the text makes it the acknowledgement delay."
    ),
    "Attempts (6.9.2)": (
        "The first is counted. Each counter is tested alone, since makers differ in how the two combine."
    ),
    "NAK inside a block (6.9.2)": (
        "The sender may cut the block or finish it, and may send NAK before its new STX."
    ),
    "High priority (6.9.2)": (
        "It must send no DLE. A further STX or NAK before the partner's DLE is a warning."
    ),
}
_ASCII = {
    "Reaction to XOFF (6.9.1)": (
        "No time is given. A sender that stops only after more than the 50 characters which a Siemens "
        "receiver keeps free gets a warning. One that sends that many and holds nothing back fails."
    ),
}
_RK512 = {
    "Response monitoring (6.9.3)": (
        "20 s by the text and 10 s by the flow charts. Unless declared, a response after 10 s is a warning, "
        "and a time-out from 10 s to 20 s passes. It runs from the DLE that acknowledges the command."
    ),
    "SEND to a DX (6.5.2.1, 6.9.3)": "Both letters of byte 3, O and A, are accepted.",
    "Missing or short block (6.7.2)": "The error numbers 14h, 0Ch and 10h are all accepted.",
    "Odd lengths (6.5.2.1)": "A block's data must be padded; that of flags, inputs and outputs may be.",
}


def _standard(name: str) -> Standard:
    return Standard(
        name=name,
        designation="Siemens manual CPU 31xC Technological Functions, chapter 6",
        edition="A5E00105483-01",
        notices=[
            "The source is a product manual, not a standard. Timers and counts are judged against what the "
            "DUT declares, with the manual's defaults where it declares nothing."
        ],
    )


def _four_wires(settings: LinkSettings, abilities: frozenset[Ability[Any]]) -> None:
    if HALF_DUPLEX in abilities and FULL_DUPLEX not in abilities:
        raise InputError(
            "A two-wire adapter cannot test 3964(R) or RK 512: both ends may send at once.\n"
            "Use a four-wire RS-422 adapter, and set wires = 4 in its table."
        )


def _same_wires(settings: AsciiSettings, abilities: frozenset[Ability[Any]]) -> None:
    has, lacks = (HALF_DUPLEX, FULL_DUPLEX) if settings.wires == 4 else (FULL_DUPLEX, HALF_DUPLEX)
    if has in abilities and lacks not in abilities:
        raise InputError(
            f"The DUT is declared to have {settings.wires} wires, but the rig has {has.description}.\n"
            "Give the same `wires` at the top of the rig file and in the adapter's table."
        )


SUITE_3964R: Suite[LinkSettings, LinkTraffic] = Suite(
    name="3964r",
    standard=_standard("Procedure 3964(R)"),
    requirements=rows.requirements(rows.LINK),
    settings=LinkSettings,
    decode=read_link,
    check=check_link,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=rigs.LINK,
    faults=faults.LINK,
    not_automated=rows.NOT_AUTOMATED | rows.NOT_AUTOMATED_ON_LINK,
    readings=lambda settings: _TIMES | _LINK | serial_line.READINGS,
    check_rig=_four_wires,
)
SUITE_RK512: Suite[Rk512Settings, LinkTraffic] = Suite(
    name="rk512",
    standard=_standard("RK 512"),
    requirements=rows.requirements(rows.RK512),
    settings=Rk512Settings,
    decode=read_rk512,
    check=check_link,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=rigs.RK512,
    faults=faults.RK512,
    not_automated=rows.NOT_AUTOMATED,
    readings=lambda settings: _TIMES | _LINK | _RK512 | serial_line.READINGS,
    check_rig=_four_wires,
)
SUITE_ASCII: Suite[AsciiSettings, AsciiTraffic] = Suite(
    name="ascii",
    standard=_standard("Siemens ASCII driver"),
    requirements=rows.requirements(rows.ASCII),
    settings=AsciiSettings,
    decode=read_ascii,
    check=check_ascii,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=rigs.ASCII,
    faults=faults.ASCII,
    not_automated=rows.NOT_AUTOMATED,
    readings=lambda settings: _TIMES | _ASCII | serial_line.READINGS,
    check_rig=_same_wires,
)
