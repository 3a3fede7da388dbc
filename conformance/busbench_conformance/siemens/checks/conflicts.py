"""The initialisation conflict: STX answered by STX."""

from busbench.model.limits import Basis
from busbench.protocols.siemens.block import DLE, NAK, STX, character_name
from busbench.protocols.siemens.characters import PARTY_NAMES, other
from busbench.protocols.siemens.decoder import LinkTraffic
from busbench.protocols.siemens.exchanges import Attempt, earliest
from busbench_conformance.siemens import limits
from busbench_conformance.siemens.checks.clerk import Clerk, duration
from busbench_conformance.siemens.settings import LinkSettings

_YIELDS = "the low-priority station yields with DLE"
_HOLDS = "the high-priority station sends no DLE, and its block on the partner's"
_RESUMES = "the job that was put off follows"


def priorities(settings: LinkSettings) -> dict[int, str | None]:
    """Of each party, where declared."""
    named = settings.dut or "master"
    opposite = {"high": "low", "low": "high", None: None}[settings.priority]
    return {party: settings.priority if name == named else opposite for party, name in PARTY_NAMES.items()}


def check(traffic: LinkTraffic, settings: LinkSettings, clerk: Clerk) -> None:
    """Judge both stations in each conflict."""
    declared = priorities(settings)
    for party, priority in declared.items():
        for row in {"high": ("3964-040", "3964-041"), "low": ("3964-042",), None: ()}[priority]:
            clerk.on(row, party).not_applicable(f"the station has {priority} priority")
    for attempt in traffic.attempts:
        if attempt.rival is not None and attempt.clear:
            if not settings.priority:
                clerk.judge.note(
                    "No priority is declared, so each station is judged by the one that it showed."
                )
            if attempt.answer is not None:
                _settled(traffic, attempt, declared, clerk)
            elif attempt.orderly:
                _unsettled(traffic, attempt, declared, clerk)


def _settled(traffic: LinkTraffic, attempt: Attempt, declared: dict[int, str | None], clerk: Clerk) -> None:
    chars, winner, loser = traffic.chars, attempt.party, other(attempt.party)
    assert attempt.answer is not None
    if declared[loser] == "high":
        clerk.fail("3964-042", loser, _HOLDS, "it yielded with DLE", attempt.answer)
    else:
        limit = limits.at_most(
            "time from the partner's STX to DLE", traffic.expected.acknowledgement_delay_ns
        )
        clerk.gap("3964-040", loser, limit, chars.pause(attempt.first + 1, attempt.answer), attempt.answer)
    if not attempt.orderly:
        return
    block = attempt.block
    if block and block.reader.complete:
        if declared[winner] == "low":
            clerk.fail("3964-040", winner, _YIELDS, "it sent its own block", block.first)
        else:
            clerk.check("3964-042", winner, _HOLDS, True, "", block.first)
    elif declared[winner] == "high" and block and block.first == block.last and chars.is_a(block.first, DLE):
        clerk.fail("3964-042", winner, _HOLDS, "it yielded with DLE", block.first)
    if attempt.accepted and declared[loser] != "high":
        following = chars.next_from(loser, attempt.last)
        quiet = chars.pause(attempt.last, attempt.following)
        if chars.is_a(following, STX):
            clerk.check("3964-041", loser, _RESUMES, True, "", attempt.last)
        elif quiet.low > max(traffic.expected.patience_ns, traffic.expected.block_wait_ns):
            clerk.silence(
                "3964-041", loser, _RESUMES, f"no STX came in {duration(quiet.value)}", attempt.last
            )


def _unsettled(traffic: LinkTraffic, attempt: Attempt, declared: dict[int, str | None], clerk: Clerk) -> None:
    """Nobody yielded before somebody spoke again."""
    chars, place = traffic.chars, attempt.first + 2
    wait_ns = earliest(traffic.expected.least_acknowledgement_ns)
    for own in (attempt.first, attempt.first + 1):
        party = chars.parties[own]
        speaks = chars.is_from(place, party) and chars.is_a(place, STX, NAK)
        if declared[party] == "low":
            if speaks:
                seen = f"it answered with {character_name(chars.values[place])}"
                clerk.fail("3964-040", party, _YIELDS, seen, place)
            elif (
                quiet := chars.pause(attempt.first + 1, place)
            ).low > traffic.expected.acknowledgement_delay_ns:
                clerk.silence("3964-040", party, _YIELDS, f"no DLE came in {duration(quiet.value)}", own)
        elif speaks and chars.since(own, place).high < wait_ns:
            seen = f"it sent {character_name(chars.values[place])} before the partner's DLE"
            clerk.fail("3964-042", party, "the high-priority station just waits", seen, place, Basis.ADVISORY)
