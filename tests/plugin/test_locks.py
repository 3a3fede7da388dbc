import pytest

from busbench.drivers.equipment import drivers
from busbench.errors import RigError
from pytest_busbench.locks import locked, place_of


def place(driver, **keys):
    return place_of(drivers()[driver].config(**keys))


def test_one_thing_has_one_place_however_it_is_spelt():
    assert place("rs485", port="com3") == place(
        "python-can", interface="slcan", channel="COM3@115200", rate=125000
    )
    assert place("rs485", port="COM3") == place("visa-meter", resource="ASRLCOM3::INSTR")
    assert place("visa-meter", resource="tcpip::lab::INSTR") == place(
        "visa-meter", resource="TCPIP0::lab::INSTR"
    )


def test_things_on_one_host_have_places_of_their_own():
    assert len({place("snap7", host="127.0.0.1", port=port, block=1) for port in (102, 103)}) == 2
    assert len({place("iolink-ifm", address="127.0.0.1", channel=port) for port in (1, 2)}) == 2
    assert (
        len({place("python-can", interface=name, channel=0, rate=125000) for name in ("kvaser", "vector")})
        == 2
    )


def test_a_lock_names_its_holder_and_is_given_back(tmp_path):
    with (
        locked(str(tmp_path), "a.toml"),
        pytest.raises(RigError, match=r"a\.toml"),
        locked(str(tmp_path), "b.toml"),
    ):
        pass
    with locked(str(tmp_path), "b.toml"):
        pass
