"""The frames that an ASCII driver sends, and how it heeds XOFF."""

from bisect import bisect_right
from itertools import pairwise

from busbench.model.limits import Basis, Limit
from busbench.protocols.siemens.ascii import Criterion
from busbench.protocols.siemens.ascii_frames import Frame
from busbench.protocols.siemens.characters import PARTY_NAMES, other
from busbench.protocols.siemens.decoder import AsciiTraffic
from busbench.traces import Damage
from busbench.units import SECOND
from busbench_conformance.siemens import limits
from busbench_conformance.siemens.checks.clerk import Clerk
from busbench_conformance.siemens.settings import AsciiSettings

ONE_SENDER = "one station sends at a time"
_STOPS = "sending stops after XOFF"
_NO_LENGTH = "the line does not show where a frame was meant to end; declare send_length"


def check(traffic: AsciiTraffic, settings: AsciiSettings, clerk: Clerk) -> None:
    """All that shows on the line."""
    check_frames(traffic, clerk)
    if settings.flow_control:
        for party in PARTY_NAMES:
            _stops(traffic, party, clerk)
    if settings.wires == 2:
        _collisions(traffic, clerk) if traffic.live else _overlaps(traffic, clerk)


def check_frames(traffic: AsciiTraffic, clerk: Clerk, user_data: bool = True) -> None:
    """Lengths, gaps and pauses. Most of it needs to know where the frames end.

    `user_data` is false where the bench chose the data, which then says nothing of the DUT.
    """
    parameters, chars = traffic.parameters, traffic.chars
    by_end = parameters.criterion is Criterion.CHARACTER
    pause_row = "ASCII-004" if parameters.criterion is Criterion.DELAY else "ASCII-011"
    pause = Limit("pause between frames", "s", parameters.character_delay_ns / SECOND, basis=Basis.DECLARED)
    for frame in traffic.frames:
        party, first = frame.party, frame.places[0]
        if not (traffic.length or by_end):
            _burst_length(traffic, frame, clerk)
            for row in ("ASCII-003", pause_row):
                clerk.on(row, party).not_tested(_NO_LENGTH)
            continue
        if not frame.whole:
            _burst_length(traffic, frame, clerk)
            if traffic.length and frame is not traffic.frames[0] and frame is not traffic.frames[-1]:
                reason = f"{len(frame.data)} characters in a burst make no frames of {traffic.length}"
                clerk.doubt("ASCII-003", party, reason, first)
            continue
        clerk.count("ASCII-001", party, limits.FRAME_LENGTH, len(frame.data), first)
        _gaps(traffic, frame, clerk)
        if parameters.pauses and frame.pause is not None:
            if chars.stamped[first]:
                clerk.gap(pause_row, party, pause, frame.pause, first)
            else:
                clerk.doubt(pause_row, party, "two frames stand in one row of the log", first)
        if traffic.length and user_data and by_end:
            early = frame.data.find(parameters.end, 0, len(frame.data) - parameters.check_bytes - 1)
            rule = "the end sequence stands only at the end"
            clerk.check(
                "ASCII-020", party, rule, early < 0, f"it stands at byte {early + 1}", frame.places[early]
            )
        if traffic.length and user_data and parameters.flow_control:
            code = frame.flow_code
            seen = "" if code is None else f"a frame holds {chars.values[code]:02X}h"
            clerk.check(
                "ASCII-027", party, "user data holds neither XON nor XOFF", code is None, seen, code or first
            )
    if not traffic.length:
        for party in PARTY_NAMES:
            for row in ("ASCII-020", "ASCII-027"):
                clerk.on(row, party).not_tested(_NO_LENGTH)


def _burst_length(traffic: AsciiTraffic, frame: Frame, clerk: Clerk) -> None:
    """A burst is one frame if the sender must pause between frames, and surely did not."""
    parameters, count = traffic.parameters, len(frame.data)
    if parameters.criterion is Criterion.LENGTH and not parameters.pause:
        return
    longest_ns = max((gap.high for gap in frame.gaps if gap), default=0)
    if count <= (limits.FRAME_LENGTH.high or 0):
        if frame.whole:
            clerk.count("ASCII-001", frame.party, limits.FRAME_LENGTH, count, frame.places[0])
    elif longest_ns < parameters.character_delay_ns and None not in frame.gaps:
        clerk.count("ASCII-001", frame.party, limits.FRAME_LENGTH, count, frame.places[0])
    else:
        reason = f"{count} characters show no pause, but the time stamps could hide one"
        clerk.doubt("ASCII-001", frame.party, reason, frame.places[0])


def _gaps(traffic: AsciiTraffic, frame: Frame, clerk: Clerk) -> None:
    chars, delay_ns = traffic.chars, traffic.parameters.character_delay_ns
    gaps = [(gap, place) for gap, place in zip(frame.gaps, frame.places[1:], strict=True) if gap is not None]
    stamped = [(gap, place) for gap, place in gaps if chars.stamped[place]]
    limit = limits.at_most("gap inside a frame", delay_ns)
    if stamped:
        worst, place = max(stamped, key=lambda entry: (entry[0].low > delay_ns, entry[0].high))
        if len(stamped) == len(gaps) or worst.high > delay_ns:
            clerk.gap("ASCII-003", frame.party, limit, worst, place)
            return
    if gaps:
        clerk.on("ASCII-003", frame.party).unfit("the log has one time stamp for several characters")


def _stops(traffic: AsciiTraffic, party: int, clerk: Clerk) -> None:
    """Count what the party sent between each XOFF and its XON."""
    chars, parameters = traffic.chars, traffic.parameters
    flow = set(traffic.flow)
    own = [place for place in chars.places[party] if place not in flow]
    codes = [place for place in traffic.flow if chars.parties[place] == other(party)]
    stop = None
    for code in [*codes, None]:
        if code is not None and chars.values[code] == parameters.xoff:
            stop = code if stop is None else stop
            continue
        if stop is None:
            continue
        first, last = bisect_right(own, stop), bisect_right(own, len(chars) if code is None else code)
        # After the XON wait, the job is given up and the line may be used anew.
        held = [p for p in own[first:last] if chars.since(stop, p).low < parameters.xon_wait_ns]
        sure = sum(
            chars.pause(stop, p).low > 0 and chars.since(stop, p).high < parameters.xon_wait_ns for p in held
        )
        was_sending = bool(held) or (
            first > 0 and chars.pause(own[first - 1], stop).high < parameters.character_delay_ns
        )
        resumed = (
            code is not None
            and last < len(own)
            and chars.pause(own[last - 1], code).low > parameters.character_delay_ns
        )
        too_many = sure > (limits.AFTER_XOFF.high or 0)
        if too_many or (was_sending and resumed):
            case = clerk.on("ASCII-025", party)
            case.measure(limits.AFTER_XOFF, (sure + len(held)) / 2, (len(held) - sure) / 2, chars.times[stop])
            # A sender with a deep queue stops late; one that starts again without XON has not stopped.
            anew = any(chars.gap(*pair).low > parameters.character_delay_ns for pair in pairwise(held))
            if too_many and (anew or not resumed):
                clerk.fail("ASCII-025", party, _STOPS, f"{sure} characters followed XOFF", stop)
            elif not too_many and len(held) <= (limits.AFTER_XOFF.high or 0):
                clerk.check("ASCII-025", party, _STOPS, True, "", stop)
        stop = None


def _overlaps(traffic: AsciiTraffic, clerk: Clerk) -> None:
    """Whoever starts while the other sends is at fault."""
    chars = traffic.chars
    for before, frame in pairwise(traffic.frames):
        if before.party == frame.party:
            continue
        lead, pause = (
            chars.since(before.places[0], frame.places[0]),
            chars.pause(before.places[-1], frame.places[0]),
        )
        # A sender may start on the middle of the stop bit.
        slack_ns = chars.character_ns / 10
        if not chars.character_ns or lead.low <= 0:
            clerk.on("PHY-010", frame.party).unfit(
                "needs the rate, and time stamps that order the two stations"
            )
        elif pause.low < -slack_ns <= pause.high:
            clerk.on("PHY-010", frame.party).unfit("the time stamps are too coarse to show an overlap")
        else:
            seen = "it began while the partner was sending"
            clerk.check("PHY-010", frame.party, ONE_SENDER, pause.low >= -slack_ns, seen, frame.places[0])


def _collisions(traffic: AsciiTraffic, clerk: Clerk) -> None:
    """The bench's adapter hears an overlap only as an echo that differs from what it sent."""
    chars = traffic.chars
    for frame in traffic.frames:
        spoiled = [place for place in frame.places if chars.damage[place] & Damage.OTHER]
        if not spoiled:
            continue
        party, following = other(frame.party), chars.next_from(other(frame.party), frame.places[0])
        heard = (
            following is not None and chars.pause(frame.places[-1], following).low < 2 * chars.character_ns
        )
        if heard and spoiled[0] != frame.places[0]:
            clerk.fail("PHY-010", party, ONE_SENDER, "it began while the bench was sending", spoiled[0])
        else:
            clerk.doubt(
                "PHY-010", party, "the bench's echo was spoilt, by a collision or by the wiring", spoiled[0]
            )
