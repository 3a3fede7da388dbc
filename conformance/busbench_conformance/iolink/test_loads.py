"""A port or an output under load, on a rig that is wired for that."""

from collections.abc import Iterator

import numpy as np
import pytest

from busbench.drivers.instruments import SCOPE, SUPPLY, Acquisition, Load, Probe, Trigger
from busbench.errors import NotTestedError
from busbench.model.limits import Limit
from busbench.signal.pictures import stretch
from busbench.traces import Floats, Waveform
from busbench.units import MS, SECOND, US
from busbench_conformance.iolink import electrical as e
from busbench_conformance.iolink.fixtures import SIGNAL
from busbench_conformance.power import Power
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = pytest.mark.protocol("iolink")

_SETTLE_NS = 200 * MS
#: VTHL at its least and VTHH at its most: beyond them the line is surely L or H.
_LOW_VOLTS, _HIGH_VOLTS = 8.0, 13.0
#: No gap inside a wake-up attempt is this long, so the edge after it is a pulse's.
_QUIET_NS = 10 * MS

Reading = tuple[float, float]


@pytest.fixture(autouse=True)
def _loads_off(rig: Rig) -> Iterator[None]:
    yield
    for ability in (e.RAIL_LOAD, e.HIGH_LOAD, e.LOW_LOAD):
        if rig.has(ability):
            rig.get(ability).off()
    if rig.has(e.CQ_SOURCE):
        rig.get(e.CQ_SOURCE).off()


def _across(rig: Rig, load: Load, amps: float) -> Reading:
    load.set_current(amps) if amps else load.off()
    rig.timer.sleep(_SETTLE_NS)
    return load.measure_volts()


def _rail(rig: Rig) -> Reading:
    """L+: of the supply that feeds a device, or of a master's port."""
    source = rig.get(SUPPLY) if rig.settings.dut == "device" else rig.get(e.RAIL_LOAD)
    volts, doubt = source.measure_volts()
    if volts < 5:
        raise NotTestedError("there is no voltage on L+; check the wiring, and that the port is on")
    return volts, doubt


@pytest.mark.requirement("IOL-PHY-005", "IOL-PHY-006")
@pytest.mark.needs(e.RAIL_LOAD)
def test_the_port_supplies_its_device(rig: Rig, power: Power, record: Recorder) -> None:
    load = rig.get(e.RAIL_LOAD)
    if rig.has(SUPPLY):
        power.off()
    unloaded = _rail(rig)
    readings = [_across(rig, load, e.IS_M)]
    for _ in range(10):
        rig.timer.sleep(SECOND)
        readings.append(load.measure_volts())
    amps, doubt = load.measure_amps()
    if min(readings)[0] > 5 and abs(amps - e.IS_M) > doubt + 0.005:
        raise NotTestedError(f"the load draws {amps:.3g} A, not {e.IS_M:g} A")
    record.measure(e.VS_M, *zip(unloaded, min(readings), strict=True))
    record.on("IOL-PHY-006").measure(e.VS_M_LOADED, *min(readings))


def _judge_residual(rig: Rig, record: Recorder, limit: Limit, amps: float, *, high: bool) -> None:
    """Either load has across it what the driver leaves of L+."""
    load = rig.get(e.HIGH_LOAD if high else e.LOW_LOAD)

    def require_driving() -> None:
        left = _across(rig, load, 0.002 if high else e.PROBING_AMPS)[0]
        if left < _HIGH_VOLTS if high else _rail(rig)[0] - left > _LOW_VOLTS:
            raise NotTestedError(f"the DUT does not drive C/Q {'H' if high else 'L'}; switch its output so")

    drops = []
    # An output that switches by itself in one round must not look weak.
    for _ in range(3):
        require_driving()
        left, rail = _across(rig, load, amps), _rail(rig)
        if rig.settings.dut == "device" and rail[0] < (rig.settings.supply or 0) - 1:
            raise NotTestedError("the supply gives way under the load; raise current_limit")
        drops.append((rail[0] - left[0], rail[1] + left[1]))
    record.measure(limit, *min(drops))


@pytest.mark.requirement("IOL-PHY-011")
@pytest.mark.needs(e.HIGH_LOAD, e.RAIL_LOAD)
def test_the_port_s_high_side_carries_its_current(rig: Rig, record: Recorder) -> None:
    _judge_residual(rig, record, e.VRQH_M, e.IQ_M, high=True)


@pytest.mark.requirement("IOL-PHY-012")
@pytest.mark.needs(e.LOW_LOAD, e.RAIL_LOAD)
def test_the_port_s_low_side_carries_its_current(rig: Rig, record: Recorder) -> None:
    _judge_residual(rig, record, e.VRQL_M, e.IQ_M, high=False)


@pytest.mark.requirement("IOL-PHY-017")
@pytest.mark.needs(e.HIGH_LOAD, SUPPLY)
def test_the_device_s_high_side_leaves_little(rig: Rig, power: Power, record: Recorder) -> None:
    power.on()
    _judge_residual(rig, record, e.VRQH_D, e.IQH_D, high=True)


@pytest.mark.requirement("IOL-PHY-018")
@pytest.mark.needs(e.LOW_LOAD, SUPPLY)
def test_the_device_s_low_side_leaves_little(rig: Rig, power: Power, record: Recorder) -> None:
    power.on()
    _judge_residual(rig, record, e.VRQL_D, e.PROBING_AMPS, high=False)


@pytest.mark.requirement("IOL-PHY-008", "IOL-PHY-009", "IOL-PHY-010")
@pytest.mark.needs(e.CQ_SOURCE)
def test_the_port_s_sink_over_the_input_range(rig: Rig, record: Recorder) -> None:
    source = rig.get(e.CQ_SOURCE)
    meter = rig.get(e.SOURCE_METER) if rig.has(e.SOURCE_METER) else source
    # The input must not be lifted above L+.
    top = round(min(29.8, _rail(rig)[0]), 1) if rig.has(e.RAIL_LOAD) else 20.0

    def sunk(volts: float) -> Reading:
        source.set_output(volts, 0.03)
        rig.timer.sleep(_SETTLE_NS)
        if source.measure_volts()[0] < min(3.0, volts / 2) and volts > 5:
            raise NotTestedError("the port drives C/Q low; set it to digital input")
        return meter.measure_amps()

    ranges = {
        "IOL-PHY-010": (e.ILL_HIGH, (top, 17.5, 15.2)),
        "IOL-PHY-009": (e.ILL_MIDDLE, (14.8, 12.5, 10, 7.5, 5.2)),
        "IOL-PHY-008": (e.ILL_LOW, (4.8, 3, 1)),
    }
    readings = {name: [sunk(volts) for volts in points] for name, (_, points) in ranges.items()}
    if all(amps <= doubt + 0.0002 for each in readings.values() for amps, doubt in each):
        raise NotTestedError(
            "no current flows into C/Q; check the wiring, and that the port is a digital input"
        )
    for name, (limit, _) in ranges.items():
        record.on(name).measure(limit, *zip(*readings[name], strict=True))


@pytest.mark.requirement("IOL-WU-004")
@pytest.mark.needs(e.SOURCING_LOAD, SCOPE)
def test_the_wake_up_sources_its_current(rig: Rig, record: Recorder) -> None:
    _judge_wake_up_current(rig, record, sourcing=True)


@pytest.mark.requirement("IOL-WU-005")
@pytest.mark.needs(e.SINKING_LOAD, SCOPE)
def test_the_wake_up_sinks_its_current(rig: Rig, record: Recorder) -> None:
    _judge_wake_up_current(rig, record, sourcing=False)


def _judge_wake_up_current(rig: Rig, record: Recorder, *, sourcing: bool) -> None:
    resistor, supply = rig.get(e.SOURCING_LOAD if sourcing else e.SINKING_LOAD), rig.settings.supply
    if supply is None:
        raise NotTestedError('needs the port\'s L+: add supply = "24V" to the rig file')
    # 500 mA must take the line just past the threshold: a larger resistor would ask more of the port.
    right_ohms = (_HIGH_VOLTS if sourcing else supply - _LOW_VOLTS) / 0.5
    if not 0.9 * right_ohms <= resistor.ohms <= 1.05 * right_ohms:
        raise NotTestedError(f"needs {right_ohms:.0f} ohm, not {resistor.ohms:g} ohm")
    wave = _loaded_pulse(rig, supply, sourcing)
    rest, top = _between(wave, -_QUIET_NS, -20 * US), _between(wave, 20 * US, 60 * US)
    swing = abs(float(np.median(top) - np.median(rest)))
    if swing > supply - 1.2:
        raise NotTestedError("the pulse is as large as without a load; check that the resistor is connected")
    # The levels are one scope's, so its offset drops out; 3 % is its gain.
    doubt = (wave.quantum + 0.03 * swing) / resistor.ohms + resistor.part * swing / resistor.ohms
    record.measure(e.IQ_WU, swing / resistor.ohms, doubt)
    figure = stretch(wave, -40 * US, 140 * US, 0, f"Wake-up pulse into {resistor.ohms:g} ohm")
    figure.key, figure.requirements = "wake-up current", ["IOL-WU-004" if sourcing else "IOL-WU-005"]
    record.figure(figure)


def _loaded_pulse(rig: Rig, supply: float, sourcing: bool) -> Waveform:
    scope, level = rig.get(SCOPE), 1.5 if sourcing else supply - 3
    plan = Acquisition(
        (Probe(SIGNAL, -3.0, supply + 3),),
        _QUIET_NS + 200 * US,
        US,
        Trigger(SIGNAL, level, sourcing),
        _QUIET_NS,
    )
    try:
        for _ in range(8):
            scope.arm(plan)
            if (shot := scope.fetch(3 * SECOND)) is None:
                break
            wave = shot.of_kind(Waveform)[0]
            quiet = (_between(wave, -_QUIET_NS, -20 * US) < level) == sourcing
            if quiet.all() and ((_between(wave, 20 * US, 60 * US) > level) == sourcing).all():
                return wave
    finally:
        # The masks and times of the passive checks do not hold under this load.
        rig.discard_evidence()
    raise NotTestedError(
        "the scope saw no wake-up pulse; check the probe, and that the port is set to IO-Link"
    )


def _between(wave: Waveform, from_ns: int, to_ns: int) -> Floats:
    first, stop = (max(0, round(place)) for place in wave.position([from_ns, to_ns]))
    return wave.volts(slice(first, stop))
