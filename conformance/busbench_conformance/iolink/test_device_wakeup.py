"""A device's wake-up and its ways back to SIO. Each shot opens with the Fallback command."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import pytest

from busbench.drivers.instruments import ANALYSER
from busbench.drivers.iolink_line import LINE, LINE_PULSE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import dialogues, pages
from busbench.protocols.iolink.codec import COM2, FRAME_BITS, RATES, rate_name
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.stream import WakeUp
from busbench.signal.edges import edges_to
from busbench.units import MS, SECOND, US
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.line_master import FALLBACK_NS, LineMaster
from busbench_conformance.iolink.watch import Watch
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]

FALLBACK = dialogues.command(Command.FALLBACK)
#: Inside 75 to 85 us by more than a USB UART rounds its rate.
WIDTHS_NS = (75_600, 84_400)
#: Longer than any character, and than the longest T_DSIO.
STANDING_NS, SIO_NS = 3 * MS, 360 * MS
OUTPUT_NEEDED = 'needs the switching output on, and wake = "both" at the line adapter'


def from_sio(
    device: LineMaster,
    logic: Watch,
    action: Callable[[], object],
    takes_ns: int,
    resolution_ns: float = 1_000,
) -> Traffic:
    """Record a fallback, and then an action."""
    device.make_ready()
    window_ns = FALLBACK_NS + takes_ns + 300 * MS
    logic.arm(window_ns, resolution_ns, rising=None, before_ns=0)
    armed_ns = device.timer.now_ns()
    try:
        device.fall_back()
        action()
        late = device.timer.now_ns() - armed_ns > window_ns
    finally:
        traffic = logic.decoded()
    if late:
        raise NotTestedError("the host was too slow for the shot")
    return traffic


def rises_to_sio(traffic: Traffic, after_ns: int, least_ns: int = STANDING_NS) -> list[int]:
    """When the switching output came on."""
    assert traffic.edges is not None
    rises, falls = (edges_to(traffic.edges, level).tolist() for level in (True, False))
    ends = [*falls[int(traffic.edges.initial) :], traffic.edges.end_ns]
    return [rise for rise, end in zip(rises, ends, strict=False) if rise > after_ns and end - rise > least_ns]


def first_pulse(device: LineMaster, traffic: Traffic) -> WakeUp:
    if not (device.octet(Address.PROCESS_DATA_IN) or 0) & pages.SIO_SUPPORTED:
        raise NotApplicableError("the device declares no SIO support")
    if not (traffic.stream.wakes and traffic.stream.wakes[0].from_high):
        raise NotTestedError(OUTPUT_NEEDED)
    return traffic.stream.wakes[0]


@pytest.mark.requirement("IOL-WU-006", "IOL-WU-007")
@pytest.mark.needs(LINE_PULSE, ANALYSER)
@pytest.mark.parametrize("width_ns", WIDTHS_NS)
def test_shortest_and_longest_pulse_are_detected(
    device: LineMaster, logic: Watch, record: Recorder, width_ns: int
) -> None:
    rate, answered, in_time = device.rate or COM2, False, False

    def wake() -> None:
        nonlocal answered, in_time
        began_ns = device.timer.now_ns()
        device.line.wake_up(rate, width_ns)
        in_time = device.timer.now_ns() - began_ns < 40 * MS
        answered = device.probe(rate, 1, expected=True)

    traffic = from_sio(device, logic, wake, 600 * MS, 200)
    pulse = next(iter(traffic.stream.wakes), None)
    if pulse is None or pulse.width_ns is None:
        raise NotTestedError('no pulse against the line was seen; if the output is on, set wake = "both"')
    names = {False: "IOL-WU-006", True: "IOL-WU-007"}
    case, level = record.on(names[pulse.from_high]), "low" if pulse.from_high else "high"
    record.on(names[not pulse.from_high]).not_tested(f"needs the device's switching output {level}")
    doubt_ns = traffic.stream.clock.uncertainty_ns
    if not 75 * US + doubt_ns <= pulse.width_ns <= 85 * US - doubt_ns:
        case.inconclusive(f"the adapter's pulse of {pulse.width_ns / US:.2f} us is not surely legal")
    elif answered or in_time:
        case.check(
            "the pulse is detected", answered, f"no reply after a pulse of {pulse.width_ns / US:.1f} us"
        )
    else:
        case.inconclusive("the host sent the test message too late after the pulse")


@pytest.mark.requirement("IOL-WU-016")
def test_only_one_rate_is_answered(device: LineMaster, record: Recorder) -> None:
    own, answered = device.rate or COM2, []
    device.fall_back()
    for rate in [*(rate for rate in RATES if rate != own), own]:
        device.line.wake_up(rate)
        if device.probe(rate, 2, expected=rate == own):
            answered.append(rate_name(rate))
    if not answered:
        raise NotTestedError("the device did not wake up again")
    record.expect("rates answered", sorted({*answered, rate_name(own)}), [rate_name(own)])


@pytest.mark.requirement("IOL-WU-021")
@pytest.mark.needs(LINE_PULSE, ANALYSER)
def test_wake_up_without_a_message_ends_in_sio(device: LineMaster, logic: Watch, record: Recorder) -> None:
    def wake() -> None:
        device.line.wake_up(device.rate or COM2)
        device.timer.sleep(SIO_NS)

    traffic = from_sio(device, logic, wake, SIO_NS)
    pulse = first_pulse(device, traffic)
    if pulse.released_ns == traffic.stream.end_ns:
        raise NotTestedError("the device did not detect the pulse")
    back_ns = [*rises_to_sio(traffic, pulse.released_ns or pulse.start_ns), traffic.stream.end_ns][0]
    taken_ns = back_ns - pulse.start_ns
    record.measure_time(limits.T_DSIO, taken_ns, traffic.stream.clock.uncertainty(taken_ns))


@pytest.mark.requirement("IOL-WU-022")
@pytest.mark.needs(LINE_PULSE, ANALYSER)
def test_each_pulse_restarts_the_timer(device: LineMaster, logic: Watch, record: Recorder) -> None:
    def wake_again_and_again() -> None:
        until_ns = device.timer.now_ns() + SIO_NS
        while device.timer.now_ns() < until_ns:
            device.line.wake_up(device.rate or COM2)
            device.timer.sleep(25 * MS)
        device.timer.sleep(SIO_NS)

    traffic = from_sio(device, logic, wake_again_and_again, 2 * SIO_NS + 50 * MS)
    first = first_pulse(device, traffic)
    if first.released_ns == traffic.stream.end_ns:
        raise NotTestedError("the device did not detect the pulse")
    pulses = [wake.start_ns for wake in traffic.stream.wakes]
    # After a pulse out of H the line is high again until the device lets go.
    backs = [
        back
        for back in rises_to_sio(traffic, first.start_ns, MS)
        if not any(0 < back - p < MS for p in pulses)
    ]
    taken = [
        back - max(pulse for pulse in pulses if pulse < back) for back in backs or [traffic.stream.end_ns]
    ]
    record.measure_time(limits.T_DSIO, taken, traffic.stream.clock.uncertainty(taken))
    if pulses[-1] - pulses[0] < 300 * MS or any(
        later - earlier > 55 * MS for earlier, later in pairwise(pulses)
    ):
        record.inconclusive("the host did not keep the pulses close enough for 300 ms")


@pytest.mark.needs(ANALYSER)
@pytest.mark.parametrize(
    "phase",
    [
        pytest.param(Phase.OPERATE, marks=pytest.mark.requirement("IOL-WU-025", "IOL-DPP-010"), id="OPERATE"),
        pytest.param(Phase.PREOPERATE, marks=pytest.mark.requirement("IOL-WU-026"), id="PREOPERATE"),
    ],
)
def test_fallback_reaches_sio_in_time(
    device: LineMaster, logic: Watch, record: Recorder, phase: Phase
) -> None:
    device.enter(phase)
    layout, bit_ns = device.layout, SECOND / (device.rate or COM2)
    cycle_ns = device.link.recovery_bits * bit_ns if device.link.recovery_bits else device.link.cycle_ns or 0
    limit = replace(limits.T_FBD, low=(limits.T_FBD.low or 0) * cycle_ns / SECOND)
    traffic = from_sio(device, logic, lambda: None, 0)
    reply = next((sequence for sequence in reversed(traffic.sequences) if sequence.sound), None)
    if reply is None:
        raise NotTestedError("the analyser did not see the Fallback command")
    end_ns = traffic.stream.times_ns[reply.stop - 1] + FRAME_BITS * bit_ns
    if rises := rises_to_sio(traffic, reply.start_ns):
        record.measure_time(limit, rises[0] - end_ns, traffic.stream.clock.uncertainty(rises[0] - end_ns))
        if phase is Phase.OPERATE:
            declared = bool((device.octet(Address.PROCESS_DATA_IN) or 0) & pages.SIO_SUPPORTED)
            record.on("IOL-DPP-010").check(
                "the SIO bit is set", declared, "the device switches C/Q, but declares no SIO"
            )
    elif device.send(layout.encode_request(dialogues.IDLE), layout.device_length(True), expected=False):
        record.check("communication has ended", False, "the device still answers 550 ms after Fallback")
    else:
        raise NotTestedError("the return to SIO shows only with the switching output on")


@pytest.mark.requirement("IOL-WU-027")
def test_fallback_and_its_repeats_are_answered(device: LineMaster, record: Recorder) -> None:
    device.enter(Phase.OPERATE)
    device.ask(dialogues.IDLE)
    least_ns, began_ns = 3 * (device.link.cycle_ns or 0), device.timer.now_ns()
    # A message's worth of time must be left, for it may have gone out that much after it was handed over.
    allowance_ns = 40 * MS + device.layout.longest_bits(False) * SECOND / (device.rate or COM2)
    try:
        for attempt in range(limits.TRANSMISSIONS):
            in_time = device.timer.now_ns() - began_ns < least_ns - allowance_ns
            answered = device.attempt(FALLBACK) is not None
            if not (answered or in_time):
                raise NotTestedError("the host was too slow to repeat the command within three cycles")
            if not record.check("Fallback is answered", answered, f"no reply to transmission {attempt + 1}"):
                break
    finally:
        device.await_sio()
