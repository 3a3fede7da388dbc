"""A device's waveform and its reply delay."""

import math
from contextlib import suppress

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE
from busbench.drivers.rs485 import LINE
from busbench.errors import NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.owen.decoder import decode
from busbench.protocols.owen.frames import TIMEOUT_NS
from busbench.protocols.owen.parameters import DELAY_NAMES
from busbench.traces import Capture
from busbench.units import MS
from busbench_conformance.owen import limits
from busbench_conformance.owen.checks.scene import Span, judge_spans
from busbench_conformance.owen.checks.timing import reply_delay, since_received
from busbench_conformance.owen.line_master import LineMaster
from busbench_conformance.owen.writing import leaving_home
from busbench_conformance.serial_line import LineWatch
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("owen"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]


def record_reads(device: LineMaster, watch: LineWatch, names: list[str], logic: bool) -> Capture:
    """A shot of some reads. Only reads, so that the capture alone shows who sent what."""
    window_ns = len(names) * (46 * device.line.character_ns + 1.6 * TIMEOUT_NS)
    return watch.record(
        window_ns, device.network.rate, lambda: [device.read(name) for name in names], logic=logic
    )


def talk(device: LineMaster, watch: LineWatch, logic: bool) -> None:
    """A device at a wrong rate or format is not alive to the bench, but its replies can still be measured."""
    alive = device.is_alive()
    record_reads(device, watch, [device.delay_name() if alive else DELAY_NAMES[0], "dev"], logic)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("OWEN-PHY-001", "OWEN-TIM-010")
def test_levels_edges_and_eye(line_master: LineMaster, watch: LineWatch) -> None:
    talk(line_master, watch, logic=False)


@pytest.mark.needs(ANALYSER)
@pytest.mark.provokes("OWEN-PHY-00[23]", "OWEN-TIM-00[1238]", "OWEN-TIM-010")
def test_characters_and_times(line_master: LineMaster, watch: LineWatch) -> None:
    talk(line_master, watch, logic=True)


@pytest.mark.provokes("OWEN-TIM-00[128]")
def test_times_by_the_host(device: LineMaster) -> None:
    device.read(device.delay_name())
    for _ in range(5):
        device.is_alive()


def delays(rig: Rig, device: LineMaster, name: str) -> tuple[list[Span], list[Span], bool]:
    """Reply delays from the end and from the middle of the stop bit, and whether the host timed them."""
    with suppress(NotTestedError):
        traffic = decode(record_reads(device, LineWatch(rig), [name], logic=True), device.settings)
        pairs = [(each, each.reply) for each in traffic.frames if each.reply and each.reply.frame]
        if spans := [reply_delay(traffic, *pair) for pair in pairs]:
            early = [since_received(traffic, pair[0], span) for pair, span in zip(pairs, spans, strict=True)]
            return spans, early, False
    spans = [device.delay for _ in range(3) if device.read(name).ok]
    early = [span._replace(most_ns=span.most_ns + device.line.character_ns / 5) for span in spans]
    return spans, early, True


@pytest.mark.requirement("OWEN-TIM-004")
@pytest.mark.provokes("OWEN-CFG-004")
def test_reply_delay_follows_its_setting(rig: Rig, device: LineMaster, record: Recorder) -> None:
    name, least = device.delay_name(), math.ceil(device.settings.turnaround * 1000)
    if least:
        record.skipped(f"settings below {least} ms were not tried, because of the adapter's `turnaround`")
    with leaving_home(rig, device, [name], device.home):
        for delay_ms in sorted({max(least, each) for each in (0, 10, 25, 45)}):
            answer = device.set_setting(name, delay_ms)
            if not answer.ok:
                # Several real devices begin at 1.
                basis = Basis.STANDARD if delay_ms else Basis.ADVISORY
                if answer.error is None:
                    raise NotTestedError(f"{name} = {delay_ms} got: {answer}")
                record.check(
                    "each setting is taken", False, f"{name} = {delay_ms} got: {answer}", basis=basis
                )
                continue
            if not device.apply(device.home):
                raise NotTestedError(
                    f"no sound reply at {name} = {delay_ms}; if the adapter is slow, raise `turnaround`"
                )
            spans, early, host = delays(rig, device, name)
            for limit, judged in (
                (limits.least_delay(delay_ms), early),
                (limits.REPLY_TIME, spans),
                (limits.typical_delay(delay_ms, device.settings.strict_delay), spans),
            ):
                judge_spans(record, limit, [span._replace(at_ns=None, key=None) for span in judged], host)
            if host and any(
                span.least_ns < (delay_ms - 1) * MS or span.most_ns > TIMEOUT_NS for span in spans
            ):
                record.inconclusive("the host's time stamps are too coarse for the reply delay; use a scope")
