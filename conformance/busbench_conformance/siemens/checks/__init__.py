"""The passive checks. They see a decoded capture and nothing else."""

import numpy as np

from busbench.model.judge import Judge
from busbench.protocols.siemens.characters import PARTY_NAMES
from busbench.protocols.siemens.decoder import AsciiTraffic, LinkTraffic, Traffic
from busbench_conformance.serial_line import LineRules, check_line
from busbench_conformance.siemens import limits, rows
from busbench_conformance.siemens.checks import (
    answers,
    blocks,
    conflicts,
    declared,
    frames,
    jobs,
    retries,
    timeline,
)
from busbench_conformance.siemens.checks.clerk import Clerk
from busbench_conformance.siemens.settings import AsciiSettings, LinkSettings, PtpSettings, Rk512Settings


def check_link(traffic: LinkTraffic, settings: LinkSettings, judge: Judge) -> None:
    """3964(R), and RK 512 where the settings are for that."""
    _begin(traffic, settings, judge, limits.FOUR_WIRES)
    if traffic.guessed:
        judge.note("A log names no direction, so whoever sends a block is called the master.")
        if settings.dut:
            for case in judge.each(name for name, row in judge.requirements.items() if row.needs == "trace"):
                case.unfit("the log does not say which characters are the DUT's; leave out `dut`")
            return
    clerk = Clerk(traffic.chars, judge)
    blocks.check(traffic, clerk)
    answers.check(traffic, clerk)
    conflicts.check(traffic, settings, clerk)
    sequences = retries.check(traffic, clerk)
    if isinstance(settings, Rk512Settings):
        jobs.check(traffic, settings, clerk)
    clerk.close()
    for sequence in sequences:
        timeline.draw(clerk, sequence, traffic.live)


def check_ascii(traffic: AsciiTraffic, settings: AsciiSettings, judge: Judge) -> None:
    """The ASCII driver."""
    _begin(traffic, settings, judge, limits.TWO_WIRES if settings.wires == 2 else limits.FOUR_WIRES)
    clerk = Clerk(traffic.chars, judge)
    frames.check(traffic, settings, clerk)
    clerk.close()


def _begin(traffic: Traffic, settings: PtpSettings, judge: Judge, rules: LineRules) -> None:
    """What the settings exclude, and the physical layer."""
    for requirement, reason in rows.excluded(settings).items():
        for case in judge.each([requirement] if requirement in judge.requirements else []):
            case.not_applicable(reason)
    judge.figure(declared.table(settings))
    plain_link = type(settings) is LinkSettings
    for requirement, reason in (
        rows.NOT_AUTOMATED | (rows.NOT_AUTOMATED_ON_LINK if plain_link else {})
    ).items():
        for case in judge.each([requirement] if requirement in judge.requirements else []):
            case.not_tested(reason)
    chars, stream = traffic.chars, traffic.chars.stream
    if chars.unnamed and len(chars) and not settings.dut and len(set(chars.parties)) == 1:
        judge.note(f"A capture does not name its sender, who is called the {PARTY_NAMES[chars.parties[0]]}.")
    if stream.lanes and len(chars) == len(stream):
        parties = np.frombuffer(chars.parties, np.uint8)
        for party, name in PARTY_NAMES.items():
            check_line(judge, rules, stream, settings, name, parties == party)
