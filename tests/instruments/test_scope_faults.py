"""A scope or a link that misbehaves gives the right data or a `RigError`, never wrong data."""

import socket

import numpy as np
import pytest

from busbench.drivers.instruments import Acquisition, Probe, Trigger
from busbench.errors import InputError, NotTestedError, RigError
from busbench.sim.served.scopes import DIALECTS
from busbench.sim.served.scopes.engine import Phase
from busbench.sim.served.scpi import Instrument, block
from busbench.units import MS, SECOND, US
from tests.instruments.rigs import Line

PLAN = Acquisition((Probe("cq", -2, 32),), 400 * US, 50)


@pytest.fixture
def rig(host, connect):
    def build(dialect="rigol-ds1000z", **changes):
        line = Line(host, idle=24.0)
        served = DIALECTS[dialect](host, [line.signal])
        table = {"driver": "visa-scope", "resource": served.serve(host), "channels": {"cq": 1}}
        return served, connect(table, **changes), line

    return build


def shoot(scope, plan=PLAN):
    scope.arm(plan)
    return scope.fetch(SECOND).traces[0]


def is_24_volts(trace):
    return np.allclose(trace.extremes(), 24, atol=0.25)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_deep_record_comes_whole(rig, dialect):
    served, scope, _ = rig(dialect)
    served.page_points = 99_001
    trace = shoot(scope, Acquisition(PLAN.probes, 6 * MS, 10))
    assert len(trace) >= 600_000
    assert is_24_volts(trace)


def test_samples_that_equal_the_line_end_are_data(rig):
    served, scope, _ = rig()
    served.codes = lambda *scaling: np.full(served.points, 0x0A, np.uint8)
    assert set(shoot(scope).samples) == {0x0A}


def test_a_late_reply_is_not_taken_for_the_next(host, connect):
    served, asked = Instrument("RIGOL", "DS1054Z", "1"), []

    def attend(connection):
        # Like a real socket server, it sends a late reply to whoever is connected by then.
        if asked:
            connection.sendall(b"late\n")
        Instrument.attend(served, connection)

    served.attend = attend
    served.on("SLOW?", lambda: asked.append(1) or (None if len(asked) == 1 else "slow"))
    table = {"driver": "visa-scope", "resource": served.serve(host), "channels": {"cq": 1}}
    link = connect(table).dialect.link
    link._session.timeout = 50  # For the first try alone: a new connection has the rig file's again.
    assert [link.query("SLOW?"), link.query("*OPC?")] == ["slow", "1"]


def test_a_read_that_stalls_in_mid_record_is_asked_for_again(rig):
    served, scope, _ = rig()
    whole, calls = served._data, []

    def stalling():
        calls.append(1)
        header, data, trailer = whole()
        if len(calls) > 1:
            return [header, data, trailer]
        scope.dialect.link._session.timeout = 50
        return [header, data[:100]]

    served.on(":WAVeform:DATA?", stalling)
    assert is_24_volts(shoot(scope))
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("command", "handler", "words"),
    [
        (":CHANnel#:PROBe", lambda *_: None, "ignored a setting: :CHAN1:PROB"),
        (":CHANnel#:COUPling", lambda *_: None, "ignored a setting: :CHAN1:COUP"),
        (":CHANnel#:BWLimit", lambda *_: int("refused"), "refused a command.*BWL"),
        (":TIMebase:MAIN:OFFSet", lambda *_: None, "another stretch of time"),
        (":TRIGger:STATus?", lambda: "RUN", "does not get ready"),
        (":TFORce", lambda: None, "did not finish a forced shot"),
        (":WAVeform:PREamble?", lambda: "0,2,1200,1,0,0,0,0.2,0,127", "without a scale"),
        (":WAVeform:PREamble?", lambda: "+0", "describes its record"),
        (":WAVeform:DATA?", lambda: block(b""), "sent 0 of 12000 points"),
        (":WAVeform:DATA?", lambda: [b"#9999999999\n"], "offers 999999999 bytes"),
        (":ACQuire:MDEPth?", lambda: "1e15", "states a record of 1e.15 points"),
        (":ACQuire:SRATe?", lambda: "9.9E37", "no reading"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_scope_that_misbehaves_is_a_rig_error(rig, command, handler, words):
    served, scope, _ = rig()
    served.on(command, handler)
    with pytest.raises(RigError, match=f"(?s)DS1104Z at TCPIP0::127.0.0.1.*{words}"):
        shoot(scope)
    assert scope.take_evidence() == []


@pytest.mark.parametrize(
    ("dialect", "command"),
    [
        ("siglent-xe", "ACQW"),
        ("siglent-hd", ":ACQuire:TYPE"),
        ("keysight", ":ACQuire:TYPE"),
        ("tektronix", "ACQuire:MODe"),
    ],
)
def test_each_vendors_error_queue_is_read(rig, dialect, command):
    served, scope, _ = rig(dialect)
    served.accept(command, "NOTHING")
    with pytest.raises(RigError, match="refused a command"):
        scope.arm(PLAN)


def test_a_shot_that_is_over_before_the_first_look_is_read_but_an_old_one_is_not(rig):
    served, scope, _ = rig()
    shoot(scope)
    served.on(":SINGle", lambda: None)
    served.on(":TRIGger:STATus?", lambda: "STOP")
    with pytest.raises(RigError, match="sent the last one again"):
        shoot(scope)
    served.codes = lambda *scaling: np.full(served.points, 100, np.uint8)
    assert served.phase is Phase.STOPPED
    assert set(shoot(scope).samples) == {100}


def test_a_pulse_that_may_have_been_missed_is_not_reported_as_absent(rig):
    _, scope, line = rig("siglent-hd")
    scope.arm(Acquisition(PLAN.probes, 400 * US, 50, Trigger("cq", 12, False, (70 * US, 90 * US))))
    line.pulse(MS, 10 * US, volts=0)
    with pytest.raises(NotTestedError, match="pulse-width trigger"):
        scope.fetch(100 * MS)


def test_a_range_beyond_the_probe_is_not_tested(rig):
    with pytest.raises(NotTestedError, match="show -500 to 500 V"):
        rig()[1].arm(Acquisition((Probe("cq", -500, 500),), MS, 1000))


def test_a_channel_that_the_model_lacks(rig):
    with pytest.raises(RigError, match="has no channel 5"):
        rig(channels={"cq": 5})[1].arm(PLAN)


def test_an_unknown_model_needs_its_dialect_named(host, connect):
    table = {
        "driver": "visa-scope",
        "resource": Instrument("ACME", "X1", "1").serve(host),
        "channels": {"cq": 1},
    }
    with pytest.raises(RigError, match=r"(?s)ACME X1 .* set 'dialect' .* rigol-ds1000z"):
        connect(table)
    with pytest.raises(InputError, match="Did you mean 'keysight'"):
        connect(table, dialect="keysigt")
    assert connect(table, dialect="Keysight").dialect.name == "keysight"


def test_a_real_serial_number_is_not_marked_as_simulated(host, connect):
    served = Instrument("", "", "")
    served.on("*IDN?", lambda: "RIGOL TECHNOLOGIES,DS1054Z,DS1ZA000000001,00.04.04")
    scope = connect({"driver": "visa-scope", "resource": served.serve(host), "channels": {"cq": 1}})
    assert (scope.simulated, scope.model, scope.serial) == (
        False,
        "RIGOL TECHNOLOGIES DS1054Z",
        "DS1ZA000000001",
    )


def test_nothing_listens(connect):
    with socket.socket() as ours:  # Bound and not listening, so nobody else can have the port.
        ours.bind(("127.0.0.1", 0))
        resource = f"TCPIP0::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        with pytest.raises(RigError, match=r"(?s)Cannot reach .*'resource'"):
            connect({"driver": "visa-scope", "resource": resource, "channels": {"cq": 1}})


def test_a_resource_that_is_none(connect):
    with pytest.raises(RigError, match="Cannot reach the instrument at my scope"):
        connect({"driver": "visa-scope", "resource": "my scope", "channels": {"cq": 1}})
