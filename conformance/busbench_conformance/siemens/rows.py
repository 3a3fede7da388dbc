"""Which rows of the one requirements table belong to which suite, and which a DUT's settings exclude."""

from pathlib import Path

from busbench.model.requirements import Requirement, load_requirements
from busbench.protocols.siemens.ascii import Criterion, SendMode
from busbench_conformance.siemens.settings import AsciiSettings, LinkSettings, PtpSettings, Rk512Settings

TABLE = Path(__file__).with_name("requirements.csv")


def ids(group: str, numbers: str) -> tuple[str, ...]:
    """`ids("PHY", "1-3 7")` are PTP-PHY-001, -002, -003 and -007."""
    spans = [[int(end) for end in word.split("-")] for word in numbers.split()]
    return tuple(f"PTP-{group}-{number:03d}" for span in spans for number in range(span[0], span[-1] + 1))


_RS422, _RS485 = ids("PHY", "19-29"), ids("PHY", "30-37")
_COMMON = ids("PHY", "1 2 5 11 12 14-18 38 39") + _RS422 + ids("STAT", "1 3 6 7 13 14 38 43 44 46 47 50")
_LINK = _COMMON + ids("PHY", "7") + ids("3964", "1-12 14-29 31-44") + ids("STAT", "2 23-29 31-37 40 41")
#: RK 512 has no receive buffer, and no frames of the user's own.
_BUFFERED = ids("PHY", "3") + ids("BUF", "1-4") + ids("STAT", "8 42 64")

LINK = _LINK + _BUFFERED + ids("3964", "13 30") + ids("STAT", "39")
RK512 = _LINK + ids("RK512", "1-43") + ids("STAT", "4 5 9-12 15-22 51-63")
ASCII = (
    _COMMON
    + _BUFFERED
    + _RS485
    + ids("PHY", "4 6 8-10 13")
    + ids("ASCII", "1-28")
    + ids("STAT", "30 45 48 49")
)

NOT_AUTOMATED = {
    "PTP-STAT-005": "the manual does not say how an area that exists can be made inaccessible",
    "PTP-STAT-006": "a restart also resets the test program, which so cannot tell how its job ended",
}
NOT_AUTOMATED_ON_LINK = {
    "PTP-STAT-013": "the manual does not say what a job that is aborted on the link may put on the line",
    "PTP-BUF-004": "the manual does not say how 3964(R) answers on the line while the CPU is in STOP",
}


def requirements(names: tuple[str, ...]) -> dict[str, Requirement]:
    """The rows of one suite."""
    return load_requirements(TABLE, names)


def excluded(settings: PtpSettings) -> dict[str, str]:
    """The rows that a DUT with these settings need not meet, each with the reason."""
    cases = [
        (not settings.reports_status, ids("STAT", "1-64") + ids("3964", "37 38"), "the DUT has no STATUS")
    ]
    if isinstance(settings, LinkSettings):
        cases += [
            (not settings.bcc, ids("3964", "8 9 33") + ids("STAT", "40"), "3964 has no BCC"),
            (settings.priority == "high", ids("STAT", "34"), "the station has high priority"),
            (settings.priority == "low", ids("STAT", "33"), "the station has low priority"),
            (settings.connection_attempts == 1, ids("3964", "17"), "one connection attempt is set"),
            (
                settings.transmission_attempts == 1,
                ids("3964", "20 24-27 37") + ids("STAT", "23 35 41"),
                "one transmission attempt is set",
            ),
        ]
    if isinstance(settings, Rk512Settings):
        cases += [
            (not settings.interleaves, ids("RK512", "43"), "the DUT is declared not to interleave jobs"),
            (settings.dut == "device", ids("STAT", "12-14"), "the passive partner runs no jobs"),
        ]
    if isinstance(settings, AsciiSettings):
        cases += _ascii_cases(settings)
    cases.append((settings.buffer_overwrite, ids("STAT", "42 45 49"), "the buffer may be overwritten"))
    no_parity = settings.line_framing.parity == "N"
    cases.append((no_parity, ids("STAT", "46"), "the character format has no parity"))
    return {name: reason for holds, names, reason in reversed(cases) if holds for name in names}


def _ascii_cases(settings: AsciiSettings) -> list[tuple[bool, tuple[str, ...], str]]:
    criterion, flow = settings.end_criterion, settings.flow_control
    by_end = criterion is Criterion.CHARACTER
    other_criterion, other_mode = (
        f"the end criterion is '{criterion}'",
        f"the send mode is '{settings.send_mode}'",
    )
    return [
        (criterion is not Criterion.DELAY, ids("ASCII", "4 5"), other_criterion),
        (criterion is Criterion.DELAY, ids("STAT", "38"), "the character delay is the normal end of a frame"),
        (criterion is not Criterion.LENGTH, ids("ASCII", "8-12"), other_criterion),
        (criterion is Criterion.LENGTH, ids("STAT", "50"), "a frame of fixed length cannot be too long"),
        (not by_end, ids("ASCII", "13-20"), other_criterion),
        (by_end or flow, ids("ASCII", "6"), "end characters and XON/XOFF are not transparent"),
        (not settings.pause, ids("ASCII", "11"), "the pause between frames is switched off"),
        (not settings.check_bytes, ids("ASCII", "16"), "no check bytes are set"),
        (settings.send_mode is not SendMode.UP_TO_END, ids("ASCII", "17"), other_mode),
        (settings.send_mode is not SendMode.WHOLE, ids("ASCII", "18"), other_mode),
        (settings.send_mode is not SendMode.APPEND, ids("ASCII", "19"), other_mode),
        (not flow, ids("ASCII", "21-28") + ids("STAT", "30 48"), "flow control is off"),
        (flow, ids("STAT", "45 49"), "flow control is on"),
        (settings.wires == 2, _RS422 + ids("PHY", "4 8 12") + ids("STAT", "3 44"), "the line has two wires"),
        (settings.wires == 4, _RS485 + ids("PHY", "6 10"), "the line has four wires"),
    ]
