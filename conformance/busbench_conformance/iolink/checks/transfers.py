"""IOL-ISDU: the structure of requests and responses, flow control, and their times."""

from busbench.model.judge import Judge
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.iolink import isdu, pages
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.pages import Address
from busbench.protocols.iolink.sequences import MSequence
from busbench.protocols.iolink.transfers import Transfer
from busbench.units import SECOND, hex_text
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.checks.rules import check_among, check_each, doubt_ns
from busbench_conformance.iolink.settings import IoLinkSettings

_IDLE_MC, _ABORT_MC = 0xE0 | isdu.IDLE, 0xE0 | isdu.ABORT


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    if judge.judges(MASTER):
        _check_requests(judge, traffic.transfers)
        _check_flow(traffic, judge)
    if judge.judges(DEVICE):
        asked = [each for each in traffic.transfers if each.request and each.request.index > 1]
        _check_responses(traffic, judge, asked)
        _check_response_times(traffic, judge, asked)
        idle = traffic.isdu_channel.idle
        check_among(
            judge.on("IOL-ISDU-012"),
            "an idle device answers 00",
            len(idle),
            [s for s in idle if s.device[0] and s.master[0] >= 0x80],
            lambda s: f"with no service under way the device answered {s.device[0]:02X}",
        )


def _shown(octets: bytes) -> str:
    return hex_text(octets[: isdu.declared_length(octets)][:20])


def _check_frames(judge: Judge, party: str, transfers: list[Transfer]) -> list[Transfer]:
    """Length, then CHKPDU. Returns the transfers that pass, so that one fault gives one finding."""

    def octets(transfer: Transfer) -> bytes:
        return transfer.request_octets if party == MASTER else transfer.response_octets

    def fits(transfer: Transfer) -> bool:
        sent, layout = octets(transfer), transfer.sent.layout
        spare = len(sent) - (isdu.declared_length(sent) or 0)
        return isdu.has_valid_length(sent) and (party == DEVICE or 0 <= spare < (layout.od if layout else 1))

    def sums(transfer: Transfer) -> bool:
        return not isdu.chkpdu(octets(transfer)[: isdu.declared_length(octets(transfer))])

    check_each(
        judge.on("IOL-ISDU-003", party),
        "ISDU length",
        transfers,
        fits,
        lambda t: f"{hex_text(octets(t)[:20])} declares a length that is reserved, or is not what was sent",
    )
    transfers = list(filter(fits, transfers))
    check_each(
        judge.on("IOL-ISDU-006", party),
        "CHKPDU",
        transfers,
        sums,
        lambda t: f"{_shown(octets(t))} has a wrong CHKPDU",
    )
    return list(filter(sums, transfers))


def _check_requests(judge: Judge, transfers: list[Transfer]) -> None:
    framed = _check_frames(judge, MASTER, [transfer for transfer in transfers if transfer.is_awaited])
    check_each(
        judge.on("IOL-ISDU-001"),
        "service and structure of the request",
        framed,
        lambda t: t.request,
        lambda t: f"{_shown(t.request_octets)} is no request of Table A.13",
    )
    sound = [transfer for transfer in framed if transfer.request]
    check_each(
        judge.on("IOL-ISDU-005"),
        "index format",
        sound,
        lambda t: t.request and isdu.encode_request(t.request)[0] >> 4 == t.request_octets[0] >> 4,
        lambda t: f"{_shown(t.request_octets)} has a longer index format than Table A.15 gives",
    )
    check_each(
        judge.on("IOL-ISDU-023"),
        "Index is not 0 or 1",
        sound,
        lambda t: t.request and t.request.index > 1,
        lambda t: f"{_shown(t.request_octets)} asks for a page through an ISDU",
    )


def _flow(sequence: MSequence) -> int:
    return sequence.master[0] & 0x1F


def _check_flow(traffic: Traffic, judge: Judge) -> None:
    """A message that breaks off a service is charged to the first rule that it breaks."""
    transfers, idle = traffic.transfers, traffic.isdu_channel.idle
    odd = [sequence for sequence in idle if sequence.master[0] not in (_IDLE_MC, _ABORT_MC)]
    reserved = traffic.isdu_channel.reserved
    check_among(
        judge.on("IOL-ISDU-008"),
        "FlowCTRL is not reserved",
        max(len(reserved), len(idle) + len(transfers)),
        reserved,
        lambda s: f"{hex_text(s.master)} has the reserved FlowCTRL 0x{_flow(s):02X}",
    )
    check_among(
        judge.on("IOL-ISDU-009"),
        "an idle master reads IDLE",
        len(idle),
        [sequence for sequence in odd if _flow(sequence) not in isdu.RESERVED_FLOW],
        lambda s: f"with no service under way the master sent MC {s.master[0]:02X}",
    )
    groups: dict[str, list[Transfer]] = {"IOL-ISDU-007": [], "IOL-ISDU-010": [], "IOL-ISDU-026": []}
    for transfer in transfers:
        end = transfer.ended_by
        if transfer.is_done:
            groups["IOL-ISDU-007"].append(transfer)
            groups["IOL-ISDU-010"] += [transfer] * bool(transfer.busy_replies)
            groups["IOL-ISDU-026"] += [transfer] * transfer.interrupted
        elif end is None or _flow(end) > isdu.IDLE:
            _check_patience(traffic, judge, transfer)
        elif transfer.interrupted:
            groups["IOL-ISDU-026"].append(transfer)
        elif transfer.waited and not transfer.answered:
            groups["IOL-ISDU-010"].append(transfer)
        elif _flow(end) < isdu.START or end.master[0] == 0xE0 | isdu.START:
            groups["IOL-ISDU-007"].append(transfer)
    rules = {
        "IOL-ISDU-007": ("FlowCTRL counts on", "out of sequence"),
        "IOL-ISDU-010": ("START is read while the device is busy", "while the device was busy"),
        "IOL-ISDU-026": ("an interrupted ISDU is resumed", "after an interruption, instead of going on"),
    }
    for requirement, (name, when) in rules.items():
        broken = [transfer.ended_by for transfer in groups[requirement] if transfer.ended_by]
        check_among(
            judge.on(requirement),
            name,
            len(groups[requirement]),
            broken,
            lambda s, when=when: f"the master sent MC {s.master[0]:02X} {when}",  # type: ignore[misc]
        )


def _check_patience(traffic: Traffic, judge: Judge, transfer: Transfer) -> None:
    """A master that a busy device keeps waiting."""
    end = transfer.ended_by or transfer.waited
    if transfer.answered or not transfer.waited or end is None:
        return
    waited_ns = end.start_ns - transfer.sent.start_ns
    if end.master[0] == _ABORT_MC or waited_ns > (limits.ISDU_PATIENCE.high or 0) * SECOND:
        doubt = doubt_ns(traffic, transfer.sent, end)
        judge.on("IOL-ISDU-015").measure_time(limits.ISDU_PATIENCE, waited_ns, doubt, end.start_ns)


def _check_responses(traffic: Traffic, judge: Judge, transfers: list[Transfer]) -> None:
    answered = [transfer for transfer in transfers if transfer.answered]
    if (traffic.link.octet(Address.CAPABILITY) or 0) & pages.ISDU_SUPPORTED:
        check_each(
            judge.on("IOL-ISDU-011"),
            "busy until the response is ready",
            answered,
            lambda t: t.response_octets[0] != isdu.NO_SERVICE,
            lambda t: f"the request {_shown(t.request_octets)} was answered with 00, no service",
        )
    done = [each for each in answered if each.is_done and each.response_octets[0] != isdu.NO_SERVICE]
    check_each(
        judge.on("IOL-ISDU-002"),
        "service and structure of the response",
        _check_frames(judge, DEVICE, done),
        lambda t: t.reply,
        lambda t: f"{_shown(t.response_octets)} is no response to {_shown(t.request_octets)}",
    )


def _check_response_times(traffic: Traffic, judge: Judge, transfers: list[Transfer]) -> None:
    """The response was ready between the last busy reply and the first of its segments."""
    values, doubts, times = [], [], []
    limit_ns = (limits.ISDU_RESPONSE.high or 0) * SECOND
    for transfer in transfers:
        sent = transfer.sent
        last = transfer.answered or transfer.waited or sent
        least_ns, most_ns = (transfer.waited or sent).start_ns - sent.start_ns, last.start_ns - sent.start_ns
        # A master that asks late shows nothing of the device.
        if least_ns > limit_ns or (transfer.answered and most_ns <= limit_ns):
            values.append(least_ns if least_ns > limit_ns else most_ns)
            doubts.append(doubt_ns(traffic, sent, last))
            times.append(transfer.start_ns)
    if values:
        judge.on("IOL-ISDU-014").measure_time(limits.ISDU_RESPONSE, values, doubts, times)
