import math
import signal

import pytest

from busbench.drivers.visa.power import LOADS, SUPPLIES
from busbench.errors import InputError, NotTestedError, RigError
from busbench.sim.instruments import SimSupply
from busbench.sim.served.power import ServedSupply, serve_load, serve_meter, serve_supply
from tests.instruments.rigs import open_driver


class Sink:
    """What a served load or meter stands in front of."""

    amps = None
    volts = 23.5

    def set_current(self, amps):
        self.amps = amps

    def off(self):
        self.amps = None

    def measure_volts(self):
        return self.volts, 0.0

    def measure_amps(self):
        return self.amps or 0.0, 0.0


@pytest.fixture
def seen():
    return []


@pytest.fixture
def simulated(seen):
    return SimSupply(seen.append, lambda: 0.05)


@pytest.mark.parametrize("dialect", [spelling.name for spelling in SUPPLIES])
def test_a_supply_sets_measures_and_is_off_once_closed(host, simulated, seen, dialect):
    supply = open_driver(host, serve_supply(host, simulated, dialect))
    supply.set_output(24, 0.2)
    assert (simulated.volts, simulated.limit_amps) == (24, 0.2)
    (volts, volts_doubt), (amps, amps_doubt) = supply.measure_volts(), supply.measure_amps()
    assert (volts, amps) == (24, 0.05)
    assert 0.02 < volts_doubt < 0.2
    assert 0.005 < amps_doubt < 0.03
    supply.off()
    supply.set_output(18, 0.2)
    supply.close()
    assert seen == [0, 24, 0, 18, 0]  # The current limit comes first, while the output is at 0 V.
    assert supply.simulated


@pytest.mark.parametrize(
    ("volts", "amps", "key"),
    [(30.1, 0.1, "max_volts"), (-1, 0.1, "max_volts"), (math.nan, 0.1, "max_volts"), (24, 0.6, "max_amps")],
)
def test_no_test_can_pass_the_ceilings(host, connect, simulated, seen, volts, amps, key):
    supply = connect(serve_supply(host, simulated), max_volts="30 V", max_amps="500mA")
    with pytest.raises(NotTestedError, match=key):
        supply.set_output(volts, amps)
    assert (supply.measure_volts()[0], seen) == (0, [])


def test_the_ceilings_must_be_given(host, connect, simulated):
    table = serve_supply(host, simulated)
    del table["max_volts"]
    with pytest.raises(InputError, match="'max_volts' is missing"):
        connect(table)


def test_a_setting_that_is_not_taken_switches_off(host, connect, simulated):
    supply = connect(serve_supply(host, simulated), max_volts=60)
    supply.set_output(24, 0.2)
    with pytest.raises(RigError, match="holds 24 after :SOUR:VOLT 48"):
        supply.set_output(48, 0.2)
    assert simulated.volts == 0


def test_a_channel_that_is_not_there_leaves_the_others_alone(host, simulated, seen):
    supply = open_driver(host, serve_supply(host, simulated), channel=3)
    with pytest.raises(RigError, match="has no channel 3"):
        supply.set_output(24, 0.2)
    with pytest.raises(RigError):
        supply.close()
    assert seen == []


def test_a_supply_goes_off_after_ctrl_c_in_mid_query(host, simulated, monkeypatch):
    supply = open_driver(host, serve_supply(host, simulated))
    supply.set_output(24, 0.2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(supply._link, "_reply", lambda: signal.default_int_handler(0, None))
        supply._link.query(":MEAS:VOLT?")
    supply.close()
    assert simulated.volts == 0


def test_a_supply_that_stays_on_says_so(host, simulated):
    served = ServedSupply(host, simulated, "rigol-dp800")
    supply = open_driver(host, serve_supply(host, simulated), resource=served.serve(host))
    supply.set_output(24, 0.2)
    served.on(":OUTPut", lambda state: None)
    with pytest.raises(RigError, match="switch it off by hand"):
        supply.close()


@pytest.mark.parametrize("dialect", [spelling.name for spelling in LOADS])
def test_a_load(host, dialect):
    sink = Sink()
    load = open_driver(host, serve_load(host, sink, dialect), max_amps=0.5)
    load.set_current(0.2)
    assert (sink.amps, load.measure_amps()[0], load.measure_volts()[0]) == (0.2, 0.2, 23.5)
    with pytest.raises(NotTestedError, match="max_amps"):
        load.set_current(0.6)
    load.close()
    assert sink.amps is None


def test_a_meter_states_its_uncertainty_and_takes_no_overload_for_a_reading(host, connect):
    sink = Sink()
    meter = connect(serve_meter(host, sink), volts_uncertainty="2mV")
    assert meter.measure_volts() == (23.5, 0.002)
    assert "2 mV and 0.2 % + 50 uA (assumed)" in meter.notes[0]
    sink.volts = 9.9e37
    with pytest.raises(RigError, match="no reading"):
        meter.measure_volts()
