"""The passive checks of DeviceNet."""

from collections import Counter

from busbench.lines.can import Probed
from busbench.model.judge import Judge
from busbench.model.verdicts import Verdict
from busbench.protocols.devicenet.allocations import MOST_GAPS
from busbench.protocols.devicenet.decoder import BLOCK, Traffic, follow
from busbench.protocols.devicenet.network import Network
from busbench.protocols.devicenet.seen import Kind
from busbench.signal.can import LEAST_SAMPLES
from busbench.traces import Waveform
from busbench.traces.can import CanFrames, Mark
from busbench_conformance.devicenet.checks import fragments, frames, io, messages, network_supply, physical
from busbench_conformance.devicenet.checks.access import Checks
from busbench_conformance.devicenet.checks.activity import Activity
from busbench_conformance.devicenet.checks.book import OWN, Book
from busbench_conformance.devicenet.checks.nodes import Nodes
from busbench_conformance.devicenet.settings import DeviceNetSettings

_EXPLICIT = (Kind.EXPLICIT, Kind.UCMM, Kind.UNCONNECTED)
#: The frames that are judged again as the context of a last one that may be cut off.
_TAIL = 5_000


def check(traffic: Traffic, settings: DeviceNetSettings, judge: Judge) -> None:
    """Judge a capture."""
    probed = traffic.probed
    if not traffic.buses and isinstance(traffic.signal, Waveform) and settings.supply_test:
        network_supply.check(traffic.signal, judge)
    for case in judge.each(network_supply.ROWS):
        case.not_tested(
            "needs a record of V+ from a supply that is loaded as in 9.2.1, and the setting supply_test"
        )
    if probed and probed.bits.undersampled and len(probed.bits.frames):
        needed = LEAST_SAMPLES * probed.bits.frames.rate / 1e6
        passive = [row.id for row in judge.requirements.values() if row.needs in ("trace", "waveform")]
        for case in judge.each(row for row in passive if row not in network_supply.ROWS):
            case.unfit(f"the capture is undersampled: this bit rate needs at least {needed:g} MS/s")
        return
    for bus in traffic.buses:
        book = Book(
            judge, settings, bus, bool(traffic.capture.protocol), f"{bus.name}, " * (len(traffic.buses) > 1)
        )
        check_bus(book, bus, probed)
        if not probed and len(bus) and bus.marks[-1] & Mark.CUT:
            _doubt_last_frame(book)
    if probed:
        for case in judge.each([*physical.LEVELS, physical.EYE]):
            case.not_tested("needs the volts of CAN_H and CAN_L during a frame of the node")


def _doubt_last_frame(book: Book) -> None:
    """A typed log often lacks its last line end. What that frame would break, if whole, must not pass."""
    bus, judge = book.frames, book.judge
    *leading, last = bus.frames(slice(max(0, len(bus) - _TAIL), len(bus)))

    def broken(marks: int) -> set[tuple[str, str]]:
        tail = CanFrames.from_frames(bus.name, bus.clock, [*leading, last._replace(marks=marks)])
        trial = Judge(judge.requirements, judge.dut, judge.rule)
        check_bus(Book(trial, book.settings, tail, book.live), tail)
        tallies = trial.ledger.tallies.values()
        return {(each.requirement, each.party) for each in tallies if each.verdict()[0] is Verdict.FAIL}

    reason = "the last frame breaks this, unless it is cut off; if it is whole, end its line with Enter"
    for requirement, party in sorted(broken(last.marks & ~Mark.CUT.value) - broken(last.marks)):
        judge.on(requirement, party).inconclusive(reason, last.time_ns)


def check_bus(
    book: Book, bus: CanFrames, probed: Probed | None = None, *, every: bool = False, block: int = BLOCK
) -> None:
    """Follow the network, then judge its I/O in bulk. `every` and `block` change no finding."""
    network, activity, access, nodes = Network(), Activity(bus), Checks(book), Nodes()
    transmitters = physical.Transmitters(book, probed) if probed else None
    claims: Counter[int] = Counter()
    for seen in follow(bus, network, every or probed is not None, block):
        activity.add(seen)
        if transmitters:
            transmitters.add(seen)
        if seen.kind in _EXPLICIT:
            messages.check(seen, network, book)
            if seen.step:
                fragments.check(seen, book)
        elif seen.kind is Kind.IO:
            messages.check_unconnected_io(seen, network, book)
            continue
        elif seen.kind is Kind.OTHER:
            frames.check_other(seen, book)
        elif seen.kind in (Kind.HEARTBEAT, Kind.SHUTDOWN):
            messages.check_announcement(seen, network, book)
        elif seen.kind is Kind.DUPLICATE:
            claims[seen.sender] += not seen.frame.marks & OWN
        access.add(seen)
        nodes.add(seen)
    activity.finish()
    book.lossy |= len(network.allocations.gaps) == MOST_GAPS
    io.check(book, activity, network.allocations)
    access.close(activity, network.allocations.gaps)
    frames.check_senders(book, activity, claims)
    frames.check_errors(
        book,
        [mac for mac, rows in access.claims.items() if rows[-1][1] and activity.heard(mac, 0, rows[-1][0])],
    )
    if transmitters:
        transmitters.close()
    nodes.close(book)
    book.close()
