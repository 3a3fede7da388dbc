"""The IoT Core driver: its requests as the manual gives them, and real HTTP on loopback."""

import json
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.drivers.equipment import drivers
from busbench.drivers.iolink_ifm import IfmConfig, IfmMaster
from busbench.errors import BenchError, InputError, NotTestedError, RigError
from busbench.model.record import Record
from busbench.protocols.iolink.isdu import ErrorType, IsduRequest
from busbench.protocols.iolink.port import PortConfig
from busbench.settings import validate
from busbench.sim.clock import VirtualClock
from busbench_conformance.iolink.port import Port, ServiceDevice
from pytest_busbench.undo import Journal
from tests.records import having
from tests.serving import serve

FOUND = {"mode": 1, "validation_datastorage_mode": 3, "validation_vendorid": 310, "validation_deviceid": 722}


def master_answering(answer, **keys):
    asked, held = [], dict(FOUND, mastercycletime_preset=0)

    def post(body):
        asked.append(json.loads(body))
        *_, name, service = asked[-1]["adr"].split("/")
        if service == "setdata":
            held[name] = asked[-1]["data"]["newvalue"]
        elif name not in held and "deviceinfo" not in asked[-1]["adr"]:
            return answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        return json.dumps({"code": 200, "data": {"value": held.get(name, "AL1350")}}).encode()

    return IfmMaster(post, IfmConfig(address="master", channel=2, **keys), VirtualClock()), asked, held


def test_the_manual_s_read():
    master, asked, _ = master_answering(
        {"cid": 7, "data": {"value": "313233"}, "code": 200}, password="secret"
    )
    assert master.request(IsduRequest(21)).data == b"123"
    assert asked[-1] | {"cid": 7} == {
        "code": "request",
        "cid": 7,
        "adr": "/iolinkmaster/port[2]/iolinkdevice/iolreadacyclic",
        "data": {"index": 21, "subindex": 0},
        "auth": {"user": "YWRtaW5pc3RyYXRvcg==", "passwd": "c2VjcmV0"},
    }


@pytest.mark.parametrize("error", ["8011", "0x8011", 0x8011, 8011])
def test_a_refusal_in_each_spelling(error):
    master, *_ = master_answering({"error": error, "code": 531})
    assert master.request(IsduRequest(255)).error == ErrorType.IDX_NOTAVAIL


@pytest.mark.parametrize(
    ("answer", "kind", "text"),
    [
        ({"code": 503}, NotTestedError, "code 503"),
        ({"code": 531}, NotTestedError, "code 531"),
        ({"code": 532}, RigError, "held by a PLC"),
        ({"code": 401}, RigError, "password"),
        ({"code": 200, "data": {"value": "3"}}, RigError, "for hex data"),
        (b"<html>router</html>", RigError, "does not answer as IoT Core"),
    ],
)
def test_what_is_no_answer_of_the_device_is_never_taken_for_one(answer, kind, text):
    with pytest.raises(kind, match=text):
        master_answering(answer)[0].request(IsduRequest(21))


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=5) | st.sampled_from([200, 530, 531]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["code", "data", "value", "error"]), inner)
    ),
)


@given(JSON)
def test_any_answer_gives_a_result_or_a_plain_error(answer):
    master = master_answering(answer)[0]
    for use in (master.state, master.inputs, master.page, lambda: master.request(IsduRequest(21))):
        try:
            assert use() is not None
        except BenchError as error:
            assert str(error)


def test_the_port_s_settings_are_put_back():
    master, asked, held = master_answering({"code": 400})
    before = dict(held)
    assert master.configure(PortConfig())
    assert (held["mode"], held["validation_datastorage_mode"]) == (3, 0)
    master.close()
    assert held == before
    assert len({request["cid"] for request in asked}) == len(asked)


def test_the_port_s_settings_are_put_back_by_the_run_after_a_kill(tmp_path):
    def run_on(master):
        fixtures = {}
        journal = Journal(tmp_path / "undo.json", "busbench_conformance.iolink", fixtures.get)
        fixtures["service_device"] = ServiceDevice(Port(master, VirtualClock()), journal, False)
        return journal

    killed, _, held = master_answering({"code": 400})
    before, journal = dict(held), run_on(killed)
    killed.configure(PortConfig())
    journal.restore()  # As after each test.
    assert held != before

    stranger = IfmMaster(killed._post, IfmConfig(address="master", channel=3), VirtualClock())
    journal = run_on(stranger)
    journal.restore()
    assert "another master or port" in journal.report()[0]

    later = IfmMaster(killed._post, IfmConfig(address="master", channel=2), VirtualClock())
    journal = run_on(later)
    later.configure(PortConfig())  # A parameter is put back first.
    journal.restore()
    assert held == before
    later.configure(PortConfig())
    later.close()
    assert (held, (tmp_path / "undo.json").exists()) == (before, False)


@pytest.mark.parametrize("address", ["ftp://master", "http://", "master:port", "http://me:secret@master"])
def test_a_wrong_address_is_an_input_error(address):
    with pytest.raises(InputError, match="address"):
        validate(IfmConfig, {"address": address}, "rig.toml")


def test_a_master_that_is_not_there():
    # Bound, so that the port is ours, but not listening.
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(RigError, match="No answer from the master"):
            drivers()["iolink-ifm"].open(
                IfmConfig(address=f"127.0.0.1:{ours.getsockname()[1]}"), VirtualClock()
            )


def test_device_tests_over_http(busbench, tmp_path):
    chosen = (
        "page_1 or mandatory or reserved_index or too_many or own_value or checksum_follows or invalid_inputs"
    )
    with serve(tmp_path, "iolink-ifm") as (rig, _):
        ran = busbench("run", rig, "--out", "run", "--no-pdf", "--", "-k", chosen)
    assert ran.status == 0, ran.out
    record = Record.load(tmp_path / "run")
    assert ([each.driver for each in record.equipment], record.simulated) == (["iolink-ifm"], True)
    assert not [note for note in record.notes if "NOT RESTORED" in note]
    due = {
        "IOL-DPP-011",
        "IOL-PAR-001",
        "IOL-ERR-003",
        "IOL-ERR-012",
        "IOL-DS-006",
        "IOL-PD-002",
        "IOL-MEC-007",
    }
    assert having(record, "pass") >= due
    assert busbench("replay", "run", "--protocol", "iolink", "--out", "again", "--no-pdf").status == 0
    assert having(tmp_path / "again", "pass") >= {"IOL-DPP-011", "IOL-ERR-001", "IOL-TYP-005"}
