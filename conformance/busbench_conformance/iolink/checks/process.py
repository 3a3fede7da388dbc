"""Process data: its presence and validity in each cycle, interleave, and ports in step."""

from bisect import bisect_left
from itertools import groupby, pairwise

import numpy as np

from busbench.model.judge import Judge
from busbench.model.limits import Basis, Limit
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.iolink import dialogues, pages
from busbench.protocols.iolink.codec import Channel, Layout, device_checksum_ok
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.pages import Address, Phase
from busbench.protocols.iolink.sequences import Flaw, MSequence
from busbench.units import SECOND, hex_text
from busbench_conformance.iolink.checks.rules import check_among, check_each
from busbench_conformance.iolink.settings import IoLinkSettings


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    cycles = [s for s in traffic.sequences if s.phase is Phase.OPERATE and not s.cut]
    for _, group in groupby(cycles, lambda sequence: sequence.session):
        session = list(group)
        layout = session[0].layout
        if layout and layout.interleaved:
            _check_interleave(judge, layout.interleaved, session)
        elif layout and layout.type == 2:
            _check_presence(judge, layout, session)
    declared = [
        traffic.link.octet(address) for address in (Address.PROCESS_DATA_IN, Address.PROCESS_DATA_OUT)
    ]
    bits_in, bits_out = (None if octet is None else pages.pd_bits(octet) for octet in declared)
    if bits_in == 0 and bits_out:
        check_each(
            judge.on("IOL-PD-003"),
            "process data is valid",
            [sequence for sequence in cycles if sequence.reply],
            lambda s: s.reply and s.reply.pd_valid,
            lambda s: f"a device without inputs flags them as invalid: {hex_text(s.device)}",
        )
    elif bits_in is not None and bits_out is not None:
        judge.on("IOL-PD-003").not_applicable("the device is not one with outputs only")
    if traffic.other_port:
        _check_synchrony(traffic, traffic.other_port, settings, judge)


def _check_presence(judge: Judge, layout: Layout, cycles: list[MSequence]) -> None:
    flawed = [sequence for sequence in cycles if not sequence.reply]
    for party, octets in ((MASTER, layout.pd_out), (DEVICE, layout.pd_in)):
        if not octets:
            continue
        if party == MASTER:
            short = [s for s in flawed if s.master_flaw is Flaw.LENGTH]
            short = [s for s in short if len(s.master) == layout.master_length(s.master[0] >= 0x80) - octets]
        else:
            short = [s for s in flawed if s.device_flaw is Flaw.LENGTH and device_checksum_ok(s.device)]
            short = [s for s in short if len(s.device) == layout.device_length(s.master[0] >= 0x80) - octets]
        check_among(
            judge.on("IOL-PD-001", party),
            "process data in each cycle",
            len(cycles) - len(flawed) + len(short),
            short,
            lambda s: f"{hex_text(s.master)} > {hex_text(s.device) or '-'} lacks the process data",
        )


def _check_interleave(judge: Judge, lengths: tuple[int, int], cycles: list[MSequence]) -> None:
    order = [request.mc for request in dialogues.process_cycle(lengths, b"")]
    following = dict(pairwise([*order, order[0]]))
    # A message whose reply was lost comes again; one that the listener lost breaks the chain.
    runs = groupby((s for s in cycles if not s.repeat), lambda sequence: sequence.request is not None)
    for run in (list(group) for readable, group in runs if readable):
        process = [s for s in run if s.master[0] >> 5 & 3 == Channel.PROCESS]
        carries = set(map(id, process))
        check_among(
            judge.on("IOL-MSG-016"),
            "process and on-request data alternate",
            len(run) - 1,
            [after for before, after in pairwise(run) if (id(before) in carries) == (id(after) in carries)],
            lambda s: f"{hex_text(s.master)} follows a message of its own kind",
        )
        check_among(
            judge.on("IOL-MSG-016"),
            "all inputs, then all outputs",
            max(0, len(process) - 1),
            [
                after
                for before, after in pairwise(process)
                if following.get(before.master[0]) != after.master[0]
            ],
            lambda s: f"{hex_text(s.master)} is out of the order of a process data cycle",
        )
    for party, read, length in ((DEVICE, True, lengths[0]), (MASTER, False, lengths[1])):
        last = [s for s in cycles if length % 2 and s.reply and s.master[0] == read << 7 | length - 1]
        check_each(
            judge.on("IOL-MSG-017", party),
            "an odd length is padded with 00",
            last,
            lambda s: not (s.device[1] if s.master[0] >= 0x80 else s.master[3]),
            lambda s: f"{hex_text(s.master)} > {hex_text(s.device)} has data after the last octet",
        )


def _check_synchrony(traffic: Traffic, other: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    case = judge.on("IOL-TIM-015")
    if settings.sync_offset is None:
        case.not_tested("needs the offset that the master's manual gives, as sync_offset")
        return
    ours, theirs = (
        [s.start_ns for s in port.sequences if s.sound and s.phase in (None, Phase.OPERATE)]
        for port in (traffic, other)
    )
    # Each port's cycles against the nearest of the other's: so a port that cycles twice as often shows too.
    for starts, nearby in ((ours, theirs), (theirs, ours)):
        inner = [start for start in starts if nearby and nearby[0] <= start <= nearby[-1]]
        places = (bisect_left(nearby, start) for start in inner)
        offsets = [
            min(nearby[place] - start, start - nearby[max(0, place - 1)] if place else SECOND)
            for start, place in zip(inner, places, strict=True)
        ]
        if offsets:
            limit = Limit("offset between the ports", "s", high=settings.sync_offset, basis=Basis.DECLARED)
            case.measure_time(limit, offsets, traffic.stream.clock.uncertainty(np.array(offsets)), inner)
