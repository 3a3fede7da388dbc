"""Addresses, broadcast, and changes of the network settings."""

from collections.abc import Callable
from dataclasses import replace

import pytest

from busbench.drivers.instruments import SUPPLY
from busbench.drivers.rs485 import LINE, SETS_RATE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.owen.device import Network
from busbench.protocols.owen.formats import Kind
from busbench.protocols.owen.frames import RATES, Frame
from busbench.protocols.owen.master import Outcome
from busbench.units import SECOND
from busbench_conformance.owen.line_master import LineMaster
from busbench_conformance.owen.writing import Target, leaving_home
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("owen"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]

#: The words of `allow` for changing address or rate, and for writing to every device on the line.
NETWORK, BROADCAST = "network", "broadcast"


def foreign(device: LineMaster, candidates: list[int]) -> list[int]:
    """Those of some addresses that are neither the device's, nor behind it, nor broadcast."""
    base, settings = device.network.address, device.settings
    taken = {*range(base, base + settings.reach), *(each.address for _, each in settings.refusals)}
    taken |= {each.source.address for each in settings.parameters.values() if each.source}
    most = 254 if device.network.bits == 8 else 2039
    return [address for address in dict.fromkeys(candidates) if 0 <= address <= most and address not in taken]


def neighbours(device: LineMaster) -> list[int]:
    base, top = device.network.address, 1 << device.network.bits - 1
    return foreign(device, [base + device.settings.reach, base - 1, base ^ top, base ^ 0x10])


def is_silent(device: LineMaster, request: Frame) -> bool:
    """Whether nothing answers, from a device that is alive afterwards."""
    answer = device.exchange(request, expected=False)
    device.connect()
    return answer.outcome is Outcome.SILENCE


@pytest.mark.requirement("OWEN-ADR-003")
def test_a_read_for_another_address(device: LineMaster, record: Recorder) -> None:
    for address in neighbours(device):
        silent = is_silent(device, device.probe(address))
        record.check("it gets no reply", silent, f"a read for address {address} was answered")
    if device.settings.reach != device.settings.channels:
        record.skipped("the addresses just above the device's need `channels` in the profile")


@pytest.mark.requirement("OWEN-ADR-004")
def test_a_value_for_another_address(
    device: LineMaster, target: Callable[[], Target], record: Recorder
) -> None:
    found = target()
    for address in neighbours(device)[:2]:
        if not is_silent(device, device.probe(address)):
            raise NotTestedError(f"something answers at address {address}, so nothing is written there")
        silent = is_silent(device, found.request(found.other(), address))
        record.check("it gets no reply", silent, f"a value for address {address} was answered")
        record.check(
            "it is not taken", found.holds(found.old), f"a value for address {address} changed {found.name}"
        )


@pytest.mark.requirement("OWEN-ADR-005")
def test_each_channel_has_its_address(device: LineMaster, record: Recorder) -> None:
    settings = device.settings
    names = [
        name
        for name, each in settings.parameters.items()
        if each.operational and each.type is not Kind.COMMAND
    ]
    if settings.reach != settings.channels:
        raise NotTestedError("needs `channels` in the profile")
    if settings.channels == 1:
        raise NotApplicableError("the profile declares one channel")
    if not names:
        raise NotTestedError("needs an operational parameter in the profile")
    for channel in range(settings.channels):
        answers = (device.read(names[0], channel=channel) for _ in range(2))
        served = any(answer.outcome in (Outcome.VALUE, Outcome.EXCEPTION) for answer in answers)
        device.connect()
        record.check(
            "each channel is served", served, f"{names[0]} is not served at address {settings.base + channel}"
        )
    for address in foreign(device, [settings.base + settings.channels]):
        silent = is_silent(device, device.frame(names[0], True, address=address))
        record.check("no further address is", silent, f"{names[0]} is also served at address {address}")
    record.skipped(f"only {device.home.bits}-bit addresses were used")


def announce_move(announce: Callable[[str], None], home: Network, away: Network) -> None:
    announce(
        f"Changing the DUT's network settings for a moment.\n  It now has: {home}\n  It will have: {away}\n"
        "  If this run is cut short, run it again, or look for the DUT there and write the old settings back."
    )


def move(device: LineMaster, away: Network) -> list[str]:
    """The settings that differ."""
    return [name for name, value in away.codes().items() if value != device.home.codes()[name]]


def store(device: LineMaster, away: Network) -> None:
    for place, name in enumerate(move(device, away)):
        if place and not any(device.is_alive(deliberate=True) for _ in range(2)):
            raise NotTestedError("the device fell silent after a network setting was written, before APLY")
        answer = device.set_setting(name, away.codes()[name])
        if not answer.ok:
            raise NotTestedError(f"{name} = {away.codes()[name]} got: {answer}")


@pytest.mark.requirement("OWEN-ADR-002")
def test_eleven_bit_addresses(
    rig: Rig, device: LineMaster, record: Recorder, announce: Callable[[str], None]
) -> None:
    def judge() -> None:
        base = device.network.address
        record.check(
            "it answers at its 11-bit address", device.is_alive() or device.is_alive(), f"no reply at {base}"
        )
        extensions = foreign(device, [base ^ 4, base ^ 2, base ^ 1, (base + device.settings.channels) | 7])
        if not any(address >> 3 == (base + device.settings.channels - 1) >> 3 for address in extensions):
            record.skipped("its channels take every extension of its addresses")
        for address in extensions + foreign(device, [base ^ 8]):
            silent = is_silent(device, device.probe(address))
            record.check(
                "it tells addresses apart", silent, f"address {address} is answered as well as {base}"
            )

    if device.home.bits == 11:
        judge()
        return
    rig.require_permission(NETWORK)
    # Both bytes of it differ from those of any 8-bit address.
    away = replace(device.home, bits=11, address=1203)
    announce_move(announce, device.home, away)
    with leaving_home(rig, device, move(device, away), away):
        store(device, away)
        if not device.apply(away):
            device.tune(device.home)
            if device.is_alive(deliberate=True):
                raise NotTestedError("APLY did not switch the device to 11-bit addresses")
            device.tune(away)
            record.check("it answers at its 11-bit address", False, f"no reply at {away.address}")
            return
        judge()


@pytest.mark.requirement("OWEN-CFG-001", "OWEN-CFG-002")
@pytest.mark.parametrize("what", ["address", "rate"])
def test_settings_change_with_aply(
    rig: Rig, device: LineMaster, record: Recorder, announce: Callable[[str], None], what: str
) -> None:
    rig.require_permission(NETWORK)
    home, count, applied = device.home, device.settings.reach, record.on("OWEN-CFG-002")
    if what == "rate":
        rig.get(SETS_RATE)
        away = replace(home, rate=RATES[4] if home.rate != RATES[4] else RATES[2])
    else:
        free = foreign(device, [home.address + count, home.address - count])
        fitting = [address for address in free if foreign(device, [address + count - 1])]
        if not fitting or not is_silent(device, device.probe(fitting[0])):
            raise NotTestedError("no free address lies next to the device's")
        away = replace(home, address=fitting[0])
    announce_move(announce, home, away)
    with leaving_home(rig, device, move(device, away), away):
        store(device, away)
        stayed = any(device.is_alive(deliberate=True) for _ in range(2))
        device.tune(away)
        early = device.is_alive(expected=not stayed, deliberate=True)
        if not (stayed or early):
            raise NotTestedError(f"the device fell silent after its new {what} was written")
        if not record.check(
            f"a new {what} waits for APLY", stayed and not early, f"it works at {away} before APLY"
        ):
            applied.not_tested("the settings changed before APLY")
            return
        device.tune(home)
        arrived = device.apply(away)
        device.tune(home)
        left = not device.is_alive(expected=not arrived, deliberate=True)
        applied.check(f"APLY switches to the new {what}", arrived, f"after APLY it does not answer at {away}")
        applied.check(f"the old {what} is given up", left, f"after APLY it still answers at {home}")


@pytest.mark.requirement("OWEN-ADR-006")
def test_broadcast(rig: Rig, device: LineMaster, target: Callable[[], Target], record: Recorder) -> None:
    rig.require_permission(BROADCAST)
    found = target()
    other = found.other()
    for extension in (0, 5, 7):
        device.exchange(replace(found.request(other), field=0xFF << 3 | extension), expected=False)
        record.check(
            "it is taken",
            found.holds(other),
            f"a broadcast with extension {extension} did not write {found.name}",
        )
        found.restore()


@pytest.mark.needs(SUPPLY)
@pytest.mark.requirement("OWEN-PAR-011")
def test_stored_settings_survive_a_power_cycle(rig: Rig, device: LineMaster, record: Recorder) -> None:
    if device.settings.supply is None:
        raise NotTestedError('needs the voltage to set: add supply = "24V" to the rig file')
    name = device.delay_name()
    value = 30 if device.setting(name) != 30 else 31
    with leaving_home(rig, device, [name], device.home):
        taken = device.set_setting(name, value).ok and device.apply(device.home)
        if not (taken and device.setting(name) == value):
            raise NotTestedError(f"{name} = {value} could not be applied")
        # A device may take a moment to write its memory.
        rig.timer.sleep(min(1.0, device.settings.restart_time) * SECOND)
        rig.get(SUPPLY).off()
        try:
            rig.timer.sleep(device.settings.restart_time * SECOND)
            was_off = not device.is_alive(expected=False)
        finally:
            rig.get(SUPPLY).set_output(device.settings.supply, device.settings.current_limit)
        back = device.await_restart()
        if not was_off:
            raise NotTestedError("the device answers with the supply off; check what feeds it")
        if record.check("it comes back at its address", back, f"no reply at {device.home} after power-on"):
            record.expect(f"{name} after power-on", device.setting(name), value)
