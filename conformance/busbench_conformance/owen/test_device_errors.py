"""Each network error code, provoked. No error fails; another code than the expected one warns."""

from collections.abc import Callable
from decimal import Decimal

import pytest

from busbench.drivers.rs485 import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import Case
from busbench.model.limits import Basis
from busbench.protocols.owen.codes import Code, code_text
from busbench.protocols.owen.formats import DECIMALS, Kind, LastError, encode
from busbench.protocols.owen.frames import MOST_DATA, Frame, name_hash
from busbench.protocols.owen.master import Outcome
from busbench.protocols.owen.parameters import ATTR, Parameter, index_bytes
from busbench_conformance.owen.line_master import LineMaster
from busbench_conformance.owen.writing import (
    Target,
    attribute_data,
    require_nothing_pending,
    safe_names,
    unlock,
)
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("owen"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]

_OWN_VALUE = "what the device already holds was written, so a change would not have shown"
Claim = Callable[..., Target]
_DECLARED = {
    "OWEN-ERR-019": (Code.COMBINATION,),
    "OWEN-ERR-020": (Code.CURVE_ORDER, Code.CURVE_IN_USE),
    "OWEN-ERR-021": (Code.GATE_OVR, Code.GATE_DERR, Code.GATE_NONET, Code.GATE_MERR),
}


def refused(
    device: LineMaster, case: Case, what: str, request: Frame, *codes: int, target: Target | None = None
) -> None:
    """Send a request that must get an error reply."""
    answer = device.exchange(request)
    if answer.outcome in (Outcome.SILENCE, Outcome.FAULTY):
        device.connect()
        answer = device.exchange(request)
        device.connect()
    if request.hash == ATTR and answer.error == Code.EDESC:
        raise NotTestedError("the device does not know the command Attr")
    if answer.damaged:
        case.inconclusive(f"{what} got a {answer}")
    else:
        case.check("it gets an error reply", answer.error is not None, f"{what} got: {answer}")
    if answer.error is not None:
        case.expect(f"code for {what}", code_text(answer.error), *map(code_text, codes), basis=Basis.ADVISORY)
    if target:
        case.check("it changes nothing", target.holds(target.old), f"{what} changed the value")
        target.restore()


def having(device: LineMaster, what: str, fits: Callable[[Parameter], object], safe: bool = True) -> str:
    """The first parameter of the profile that fits."""
    names = [name for name, each in device.settings.parameters.items() if fits(each)]
    if not names and device.settings.complete:
        raise NotApplicableError(f"the device has no {what}")
    if names := [name for name in names if not safe or name in safe_names(device)]:
        return names[0]
    raise NotTestedError(f"needs a {what}{' with safe = true' * safe} in the profile")


def unknown_names(device: LineMaster) -> list[str]:
    return [name for name in ("Z/9-", "_q.Q7", "0_Z.x") if device.catalog.get(name_hash(name)) is None]


@pytest.mark.requirement("OWEN-ERR-005")
@pytest.mark.provokes("OWEN-ERR-00[1-3]")
def test_unknown_parameter(device: LineMaster, record: Recorder) -> None:
    for name in unknown_names(device):
        refused(device, record, f"a read of {name}", device.frame(name, True), Code.EDESC)


@pytest.mark.requirement("OWEN-ERR-004")
def test_last_error_follows_the_accesses(device: LineMaster, record: Recorder) -> None:
    for name in (unknown_names(device)[0], device.sign_of_life):
        before = device.read(name, None if name != device.sign_of_life else device.catalog[name].first_index)
        last = device.read("n.Err").value
        if not isinstance(last, LastError) or not (before.ok or before.error):
            raise NotTestedError("n.Err, or the access before it, got no sound reply")
        if before.ok and name != device.sign_of_life:
            record.skipped(f"the unknown {name} was not refused")
            continue
        after = "a refused access" if before.error else "a good access"
        record.expect(f"n.Err after {after}", code_text(last.code), code_text(before.error or 0))


@pytest.mark.requirement("OWEN-ERR-006")
def test_wrong_size(device: LineMaster, target: Claim, record: Recorder) -> None:
    found = target()
    other = found.other()
    modifiers = len(found.request(b"").data)
    # An integer or a decimal may have any length, unless the profile gives it one.
    if found.parameter.size or found.parameter.type in (Kind.FLOAT24, Kind.FLOAT32):
        data = other.ljust(MOST_DATA - modifiers, b"\0")
        refused(
            device,
            record,
            f"a write of {len(data)} bytes to {found.name}",
            found.request(data),
            Code.SZE,
            target=found,
        )
    refused(
        device,
        record,
        f"a write of no value to {found.name}",
        found.request(b""),
        Code.SZE,
        Code.EASK,
        target=found,
    )


@pytest.mark.requirement("OWEN-ERR-007")
def test_wrong_request_bit(device: LineMaster, record: Recorder) -> None:
    # A device that overlooks the bit carries APLY out, so that must be harmless.
    require_nothing_pending(device)
    refused(device, record, "a read of the command APLY", device.frame("APLY", True), Code.EASK)
    record.skipped("no other settings were stored, so it would not have shown if APLY was carried out")


@pytest.mark.requirement("OWEN-ERR-008")
def test_read_only(device: LineMaster, record: Recorder) -> None:
    # Its own value is written, so that nothing is lost if the device takes it.
    old = device.held("ver")
    refused(device, record, "a write of ver", device.frame("ver", False, old), Code.EROM)
    record.check("it keeps its value", device.held("ver") == old, "a write of ver changed it")
    record.skipped(_OWN_VALUE)


@pytest.mark.requirement("OWEN-ERR-009")
def test_out_of_range(device: LineMaster, target: Claim, record: Recorder) -> None:
    found = target()
    low, high = Decimal(str(found.parameter.min)), Decimal(str(found.parameter.max))
    # Some devices allow a reply delay of 50, which is another rule's matter.
    step = max(1, round(max(-low, high) / 100)) if found.parameter.safe else 100
    for value in (high + step, low - step):
        try:
            data = found.encode(value)
        except ValueError:
            record.not_tested(f"the type of {found.name} holds no value outside its range")
            continue
        refused(device, record, f"{found.name} = {value}", found.request(data), Code.ERNG, target=found)


@pytest.mark.requirement("OWEN-ERR-010")
def test_index_out_of_range(device: LineMaster, record: Recorder) -> None:
    name = having(device, "parameter with indices", lambda each: isinstance(each.indices, int), safe=False)
    for index in (len(device.catalog[name].index_set), 0x4000):
        if index not in device.catalog[name].index_set:
            request = device.frame(name, True, index_bytes(index))
            refused(
                device, record, f"a read of {name}[{index}]", request, Code.IDXOVF, Code.IDXLIM, Code.EXTROM
            )


@pytest.mark.requirement("OWEN-ERR-011", "OWEN-CFG-007")
@pytest.mark.provokes("OWEN-CFG-006")
def test_lock_and_unlock(rig: Rig, device: LineMaster, target: Claim, record: Recorder) -> None:
    found = target(having(device, "parameter with a user's attribute", lambda each: each.attribute == "user"))
    locking, other = record.on("OWEN-CFG-007"), found.other()
    rig.undo.add(unlock, f"the edit attribute of {found.name}", name=found.name, index=found.index)
    for editable in (False, True):
        answer = device.command("Attr", attribute_data(found.name, found.index, editable))
        if answer.outcome is Outcome.FAULTY:
            raise NotTestedError(f"Attr got a {answer}")
        if not locking.check("Attr is acknowledged", answer.ok, f"Attr for {found.name} got: {answer}"):
            record.not_tested(f"{found.name} could not be locked")
            return
        if editable:
            ok = device.exchange(found.request(other)).ok and found.holds(other)
            locking.check("an unlocked parameter can be written", ok, f"{found.name} stays locked")
        else:
            refused(
                device,
                record,
                f"a write of the locked {found.name}",
                found.request(other),
                Code.EACC,
                target=found,
            )


@pytest.mark.requirement("OWEN-ERR-011")
def test_locked_as_delivered(device: LineMaster, record: Recorder) -> None:
    names = [name for name, each in device.settings.parameters.items() if each.locked]
    if not names:
        raise NotApplicableError("the profile has no locked parameter")
    own = Target.unchanged(device, names[0])
    refused(device, record, f"a write of the locked {own.name}", own.request(own.old), Code.EACC)
    record.skipped(f"{own.name}: {_OWN_VALUE}")


@pytest.mark.requirement("OWEN-ERR-012")
def test_locked_by_a_group(device: LineMaster, record: Recorder) -> None:
    name = having(
        device, "parameter that a group locks", lambda each: each.locked_by_group is not None, False
    )
    parameter, own = device.catalog[name], Target.unchanged(device, name)
    refused(
        device,
        record,
        f"a write of {name}",
        own.request(own.old),
        Code.LEVGRATT + (parameter.locked_by_group or 0),
    )
    record.skipped(_OWN_VALUE)


def with_point(data: bytes, point: int) -> bytes:
    return bytes([data[0] & 0x8F | point << 4]) + data[1:]


@pytest.mark.requirement("OWEN-ERR-013")
def test_point_above_three(device: LineMaster, target: Claim, record: Recorder) -> None:
    found = target(having(device, "decimal", lambda each: each.type in DECIMALS))
    request = found.request(with_point(found.other(), 4))
    refused(device, record, f"{found.name} with 4 places", request, Code.PDOT, Code.EDOT, target=found)


@pytest.mark.requirement("OWEN-ERR-014")
def test_wrong_fixed_point(device: LineMaster, target: Claim, record: Recorder) -> None:
    found = target(having(device, "fixed-point decimal", lambda each: each.point is not None))
    point = (found.parameter.point or 0) + (1 if found.parameter.point != 3 else -1)
    request = found.request(with_point(found.other(), point))
    refused(device, record, f"{found.name} with {point} places", request, Code.EDOT, target=found)


@pytest.mark.requirement("OWEN-ERR-015")
def test_fraction_for_a_row(device: LineMaster, target: Claim, record: Recorder) -> None:
    found = target(having(device, "row number", lambda each: each.type is Kind.ROW))
    request = found.request(encode(Kind.DECIMAL, Decimal("1.5"), 2))
    refused(device, record, f"{found.name} = 1.5", request, Code.ESTR, Code.SZE, Code.ERNG, target=found)


@pytest.mark.requirement("OWEN-ERR-016")
def test_bad_bcd_digit(device: LineMaster, target: Claim, record: Recorder) -> None:
    found = target(having(device, "BCD number", lambda each: each.type in (Kind.BCD, Kind.DECIMAL_BCD)))
    other = found.other()
    request = found.request(other[:-1] + bytes([other[-1] & 0xF0 | 0xB]))
    refused(device, record, f"{found.name} with the digit B", request, Code.EDGT, target=found)


@pytest.mark.requirement("OWEN-ERR-017")
def test_factory_attribute(device: LineMaster, record: Recorder) -> None:
    name = having(device, "parameter that the factory owns", lambda each: each.attribute == "factory", False)
    parameter = device.catalog[name]
    # The state that it has, so that nothing is lost if the device takes it.
    data = attribute_data(name, parameter.first_index, not parameter.locked)
    refused(device, record, f"Attr for {name}", device.frame("Attr", False, data), Code.EOWNER)
    record.skipped(_OWN_VALUE)


@pytest.mark.requirement("OWEN-ERR-018")
def test_no_attribute(device: LineMaster, record: Recorder) -> None:
    having(device, "parameter with an attribute", lambda each: each.attribute, False)
    name = having(device, "parameter without an attribute", lambda each: each.writable and not each.attribute)
    data = attribute_data(name, device.catalog[name].first_index, editable=True)
    refused(device, record, f"Attr for {name}", device.frame("Attr", False, data), Code.EPERM)
    record.skipped(_OWN_VALUE)


@pytest.mark.requirement(*_DECLARED)
def test_declared_refusals(rig: Rig, device: LineMaster, record: Recorder) -> None:
    refusals = device.settings.refusals
    for requirement, codes in _DECLARED.items():
        if missing := [f"0x{code:02X}" for code in codes if all(each.code != code for _, each in refusals)]:
            record.on(requirement).skipped(f"needs `refusals` in the profile for {', '.join(missing)}")
    for name, refusal in refusals:
        # A device's other codes count as refused combinations.
        requirement = next((key for key in _DECLARED if refusal.code in _DECLARED[key]), "OWEN-ERR-019")
        writes = refusal.value is not None and refusal.address is None
        found = Target.claim(rig, device, name, refusal.index) if writes else None
        what = f"a read of {name}" if refusal.value is None else f"{name} = {refusal.value}"
        refused(
            device,
            record.on(requirement),
            what,
            device.settings.request_for(name, refusal),
            refusal.code,
            target=found,
        )
