"""A device on a programmable supply: its range, its current, its start, and what it remembers."""

from collections.abc import Iterator

import pytest

from busbench.drivers.instruments import SUPPLY
from busbench.drivers.iolink_line import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import codec, dialogues
from busbench.protocols.iolink.indices import Lock
from busbench.protocols.iolink.isdu import DEVICE_ACCESS_LOCKS
from busbench.protocols.iolink.pages import Address
from busbench.units import MS, SECOND
from busbench_conformance.iolink import electrical, storage
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.parameters import require_unlocked
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.power import Power
from busbench_conformance.supplying import Cycler
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.needs(SUPPLY, LINE)]

_READS = 20
#: A device may write its non-volatile memory a while after it has answered.
_STORING_NS = SECOND
#: A slow start is the matter of another test.
_LONGEST_START_NS = 5 * SECOND
#: The line adapter's transceiver may hang on the same supply.
_ADAPTER_AMPS = 0.03


@pytest.fixture
def cycler(rig: Rig, device: LineMaster, power: Power) -> Iterator[Cycler]:
    """The supply of a device that has proven alive. It is back at its usual voltage after the test."""
    yield Cycler(rig, power.limit_amps)
    power.off()
    rig.timer.sleep(Cycler.DISCHARGE_NS)
    power.on()
    _starts(device)
    # A device that is unpowered or starting does not answer, and need not.
    rig.discard_evidence()


def _starts(device: LineMaster) -> bool:
    deadline_ns = device.timer.now_ns() + _LONGEST_START_NS
    while True:
        try:
            device.connect()
        except NotTestedError:
            if device.timer.now_ns() > deadline_ns:
                return False
        else:
            return True


def _communicates(cycler: Cycler, device: LineMaster, volts: float) -> bool:
    cycler.restart(volts)
    device.timer.sleep(300 * MS)
    request = dialogues.page_read(Address.MIN_CYCLE_TIME)
    sound = _starts(device) and all(device.attempt(request) for _ in range(_READS))
    cycler.require_holding(volts)
    return sound


@pytest.mark.requirement("IOL-PHY-015")
def test_the_device_communicates_over_the_supply_range(
    rig: Rig, cycler: Cycler, device: LineMaster, record: Recorder
) -> None:
    try:
        cycler.judge_range(
            record, electrical.DEVICE_SUPPLY, lambda volts: _communicates(cycler, device, volts)
        )
    finally:
        rig.discard_evidence()


@pytest.mark.requirement("IOL-PHY-023")
def test_the_device_draws_no_more_than_a_port_gives(
    rig: Rig, cycler: Cycler, device: LineMaster, record: Recorder
) -> None:
    meter = rig.get(electrical.FEED_METER) if rig.has(electrical.FEED_METER) else None
    try:
        for volts in electrical.DEVICE_SUPPLY:
            cycler.restart(volts)
            device.timer.sleep(300 * MS)
            if not (_starts(device) or cycler.is_limiting()):
                raise NotTestedError(f"the device does not communicate at {volts:g} V")
            cycler.judge_current(record, electrical.DEVICE_CURRENT, meter, 0 if meter else _ADAPTER_AMPS)
    finally:
        rig.discard_evidence()


@pytest.mark.requirement("IOL-PHY-025")
def test_the_device_is_ready_soon_after_power_on(
    rig: Rig, cycler: Cycler, device: LineMaster, power: Power, record: Recorder
) -> None:
    limit_ns = (electrical.T_RDL.high or 0) * SECOND
    brackets: list[tuple[int, int]] = []
    try:
        # A host that was held up can miss a reply, so only a start that is slow each time counts as slow.
        while len(brackets) < 3 and all(latest_ns > limit_ns for _, latest_ns in brackets):
            brackets.append(_time_to_readiness(cycler, device, power.rig.settings.supply or 24.0, limit_ns))
    finally:
        rig.discard_evidence()
    earliest_ns, latest_ns = (min(ends) for ends in zip(*brackets, strict=True))
    record.measure_time(electrical.T_RDL, (earliest_ns + latest_ns) / 2, (latest_ns - earliest_ns) / 2)


def _time_to_readiness(cycler: Cycler, device: LineMaster, volts: float, limit_ns: float) -> tuple[int, int]:
    """Wake the device again and again: it became ready after the last pulse in vain, and by the next."""
    timer, line = device.timer, device.line
    assert device.rate is not None
    before_ns, after_ns = cycler.restart(volts, passing=min(electrical.DEVICE_SUPPLY))
    in_vain_ns = after_ns
    while (tried_ns := timer.now_ns()) < after_ns + _LONGEST_START_NS:
        line.wake_up(device.rate)
        woken_ns = timer.now_ns()
        reply = line.exchange(codec.TEST_MESSAGE, 2, expected=tried_ns - after_ns > limit_ns)
        if len(reply) == 2 and codec.device_checksum_ok(reply):
            return in_vain_ns - after_ns, woken_ns - before_ns
        in_vain_ns = tried_ns
        # T_DWU at its least: no master wakes more often.
        timer.sleep(tried_ns + 30 * MS - timer.now_ns())
    cycler.require_holding(volts)
    if not _starts(device):
        raise NotTestedError("the device did not come back after its supply was switched on again")
    return in_vain_ns - after_ns, timer.now_ns() - before_ns


def _power_cycle(rig: Rig, cycler: Cycler, device: LineMaster, power: Power) -> None:
    rig.timer.sleep(_STORING_NS)
    try:
        cycler.restart(power.rig.settings.supply or 24.0)
        rig.timer.sleep(300 * MS)
        if not _starts(device):
            raise NotTestedError("the device did not come back after its supply was switched on again")
    finally:
        rig.discard_evidence()


@pytest.mark.requirement("IOL-PAR-027")
def test_access_locks_survive_a_power_cycle(
    rig: Rig, cycler: Cycler, device: LineMaster, power: Power, record: Recorder
) -> None:
    require_unlocked(device)
    before = device.value(DEVICE_ACCESS_LOCKS)
    if before is None:
        raise NotApplicableError("the device has no DeviceAccessLocks")
    locks = before
    for lock in Lock:
        device.write(DEVICE_ACCESS_LOCKS, (int.from_bytes(locks) | lock).to_bytes(2))
        locks = device.value(DEVICE_ACCESS_LOCKS) or locks
    if locks == before:
        raise NotTestedError("the device takes no further lock")
    _power_cycle(rig, cycler, device, power)
    record.expect("DeviceAccessLocks after a power cycle", device.value(DEVICE_ACCESS_LOCKS), locks)


@pytest.mark.requirement("IOL-DS-009")
def test_the_upload_flag_survives_a_power_cycle(
    rig: Rig, cycler: Cycler, device: LineMaster, power: Power, settings: IoLinkSettings, record: Recorder
) -> None:
    iodd = settings.iodd
    storage.require_storage(device, iodd.data_storage if iodd else None, through_master=False)
    require_unlocked(device)
    storage.keep_upload_flag(device)
    for flag in (True, False):
        storage.set_upload_flag(device, flag)
        if storage.upload_flag(device) is not flag:
            raise NotTestedError(f"the upload flag cannot be {'set' if flag else 'cleared'}")
        _power_cycle(rig, cycler, device, power)
        record.expect("the upload flag after a power cycle", storage.upload_flag(device), flag)
