import pytest

from busbench.model.record import Record
from tests.records import having, result, verdicts
from tests.serving import serve

ACTIVE = {f"IOL-RTY-{n:03}" for n in range(1, 7)} | {f"IOL-ERR-{n:03}" for n in (1, 3, 4, 8, 12, 13, 14)}


def test_the_demo_passes_the_device_and_fails_the_master(busbench, tmp_path):
    assert busbench("demo", "--out", "demo").status == 0
    sound, faulty = (Record.load(tmp_path / "demo" / name) for name in ("sound-device", "faulty-master"))
    assert (sound.verdict, sound.simulated) == ("pass", True)
    assert having(sound, "pass") >= ACTIVE
    assert having(faulty, "fail") >= {"IOL-WU-001", "IOL-EYE-003"}
    assert {figure.kind for figure in faulty.figures} >= {"waveform", "eye", "timeline"}
    assert len(list(tmp_path.glob("demo/*/report.pdf"))) == 2


@pytest.mark.parametrize(("rig", "fault"), [("iolink", "bad-checksum"), ("iolink-master", "demo")])
def test_replaying_the_evidence_gives_the_same_passive_verdicts(busbench, tmp_path, rig, fault):
    chosen = ["-k", "device_signal or appear_and or page_1 or master_line or fallback_is or other_modes"]
    assert (
        busbench("run", f"sim:{rig}", "--fault", fault, "--out", "run", "--no-pdf", "--", *chosen).status == 1
    )
    assert busbench("replay", "run", "--protocol", "iolink", "--out", "again", "--no-pdf").status == 1
    run, again = Record.load(tmp_path / "run"), Record.load(tmp_path / "again")

    def passive(record):
        rows = [r for r in record.results if r.needs in ("trace", "waveform")]
        return [(r.requirement, r.party, r.verdict, r.measurements) for r in rows]

    assert passive(again) == passive(run)
    assert [c.sha256 for c in again.captures] == [c.sha256 for c in run.captures]
    assert again.simulated


@pytest.mark.parametrize("rig", ["iolink", "iolink-master"])
@pytest.mark.parametrize("rate", ["COM1", "COM3"])
def test_sound_duts_pass_at_the_other_rates(busbench, tmp_path, rig, rate):
    chosen = ["-k", "device_signal or device_wakeup or gaps_of or master_line or wrong_device or upload_at"]
    ran = busbench("run", f"sim:{rig}", "--set", f"rate={rate}", "--out", "run", "--no-pdf", "--", *chosen)
    assert ran.status == 0, ran.out
    assert not having(tmp_path / "run", "fail")
    assert verdicts(tmp_path / "run")["IOL-EYE-010"] == "pass"


def test_device_tests_through_the_real_drivers(busbench, tmp_path):
    with serve(tmp_path, "iolink") as (rig, _):
        chosen = (
            "device_signal or device_retries or reserved_index or a_string or only_parameter or octets_is"
        )
        chosen += " or reserved_command or appear_and or fallback_and"
        ran = busbench("run", rig, "--out", "run", "--no-pdf", "--", "-k", chosen)
    assert ran.status == 0, ran.out
    record = Record.load(tmp_path / "run")
    assert record.simulated
    assert {each.driver for each in record.equipment} == {"iolink-serial", "visa-scope", "visa-supply"}
    assert having(record, "pass") >= {"IOL-EYE-010", "IOL-TIM-003", "IOL-RTY-003", "IOL-ERR-008"}
    assert having(record, "pass") | {"IOL-RTY-001", "IOL-RTY-002"} >= ACTIVE


@pytest.mark.parametrize(("fault", "parity"), [(None, "pass"), ("ignores-parity", "fail")])
def test_parity_and_framing_errors_reach_the_device_through_pyserial(busbench, tmp_path, fault, parity):
    with serve(tmp_path, "iolink", "--rfc2217", *(["--fault", fault] if fault else [])) as (rig, _):
        # A busy host must not make the test miss a wrong reply.
        rig.write_text(rig.read_text().replace("[line]", '[line]\nlatency = "300ms"'))
        busbench("run", rig, "--out", "run", "--no-pdf", "--", "-k", "parity_error or framing_error")
    record = Record.load(tmp_path / "run")
    assert [result(record, name).verdict for name in ("IOL-RTY-001", "IOL-RTY-002")] == [parity, "pass"]
