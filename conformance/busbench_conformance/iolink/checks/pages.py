"""IOL-DPP: what a device says in page 1, and whether its IODD says the same."""

from collections.abc import Callable

from busbench.model.judge import Judge
from busbench.model.limits import Basis
from busbench.model.requirements import DEVICE
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.codec import rate_name
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.pages import REVISION_1_0, REVISION_1_1, Address
from busbench.protocols.iolink.readouts import PageReading
from busbench_conformance.iolink.settings import IoLinkSettings

#: Address, requirement, the parameter's name, and what must hold of the octet.
_CODINGS: tuple[tuple[int, str, str, Callable[[int], bool]], ...] = (
    (Address.MIN_CYCLE_TIME, "IOL-DPP-003", "MinCycleTime", lambda octet: not octet or 4 <= octet < 0xC0),
    (Address.CAPABILITY, "IOL-DPP-005", "M-sequenceCapability", lambda octet: not octet & 0xC0),
    (Address.REVISION_ID, "IOL-DPP-007", "RevisionID", lambda octet: octet in (REVISION_1_0, REVISION_1_1)),
    (Address.PROCESS_DATA_IN, "IOL-DPP-008", "ProcessDataIn", lambda octet: _is_length(octet, 0x20)),
    (Address.PROCESS_DATA_OUT, "IOL-DPP-009", "ProcessDataOut", lambda octet: _is_length(octet, 0x60)),
    *(
        (address, "IOL-DPP-013", f"address 0x{address:02X}", lambda octet: not octet)
        for address in (12, 13, 14)
    ),
)
_DECLARED = {
    "MinCycleTime": (Address.MIN_CYCLE_TIME, 1),
    "M-sequenceCapability": (Address.CAPABILITY, 1),
    "RevisionID": (Address.REVISION_ID, 1),
    "ProcessDataIn": (Address.PROCESS_DATA_IN, 1),
    "ProcessDataOut": (Address.PROCESS_DATA_OUT, 1),
    "VendorID": (Address.VENDOR_ID, 2),
    "DeviceID": (Address.DEVICE_ID, 3),
}


def _is_length(octet: int, reserved: int) -> bool:
    return not octet & reserved and pages.pd_bits(octet) is not None


def _hex(number: int, octets: int) -> str:
    return f"0x{number:0{2 * octets}X}"


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    for remark in settings.iodd.remarks if settings.iodd else ():
        judge.note(remark)
    if not judge.judges(DEVICE):
        return
    for reading in traffic.page_readings:
        if reading.rewritten:
            continue
        for address, requirement, name, is_valid in _CODINGS:
            if (octet := reading.octets.get(address)) is not None:
                text = f"{name} is 0x{octet:02X}, which B.1 reserves"
                judge.on(requirement).check(
                    f"{name} is validly coded", is_valid(octet), text, at=reading.time_ns
                )
        _check_layout(judge, reading)
        _check_identity(judge, settings, reading)
        if settings.iodd:
            _check_against(judge, settings.iodd, reading)
    first = next(iter(traffic.paged), None)
    if settings.iodd and settings.iodd.rate and first and first.rate:
        rates = rate_name(first.rate), rate_name(settings.iodd.rate)
        judge.on("IOL-MEC-007").expect("rate", *rates, at=first.start_ns, basis=Basis.DECLARED)


def _check_layout(judge: Judge, reading: PageReading) -> None:
    octets = [reading.octets[address] for address in (3, 5, 6, 4) if address in reading.octets]
    if len(octets) < 4 or None in map(pages.pd_bits, octets[1:3]):
        return
    layout, at = pages.operate_layout(*octets), reading.time_ns
    bits = " and ".join(str(pages.pd_bits(octet)) for octet in octets[1:3])
    text = f"no M-sequence type has the OPERATE code {octets[0] >> 1 & 7} with {bits} bits of process data"
    judge.on("IOL-DPP-006").check("the combination is defined", layout is not None, text, at=at)
    if layout:
        allowed = not layout.interleaved or octets[3] == REVISION_1_0
        text = "a V1.1 device asks for interleave, which 7.3.4.2 keeps for V1.0, though Table A.10 lists it"
        judge.on("IOL-MSG-018").check("no interleave after V1.0", allowed, text, at=at, basis=Basis.ADVISORY)


def _check_identity(judge: Judge, settings: IoLinkSettings, reading: PageReading) -> None:
    vendor, device, at = (
        reading.number(Address.VENDOR_ID, 2),
        reading.number(Address.DEVICE_ID, 3),
        reading.time_ns,
    )
    assigned = settings.iodd.vendor_id if settings.vendor_id is None and settings.iodd else settings.vendor_id
    if vendor is not None:
        judge.identify(DEVICE, {"VendorID": _hex(vendor, 2)})
        if assigned is None:
            judge.on("IOL-DPP-011").not_tested("needs the assigned VendorID: give the IODD, or vendor_id")
        else:
            judge.on("IOL-DPP-011").expect(
                "VendorID", _hex(vendor, 2), _hex(assigned, 2), at=at, basis=Basis.DECLARED
            )
    if device is not None:
        judge.identify(DEVICE, {"DeviceID": _hex(device, 3)})
        judge.on("IOL-DPP-012").check("DeviceID is not 0", device != 0, "DeviceID is 0", at=at)


def _check_against(judge: Judge, iodd: Description, reading: PageReading) -> None:
    declared = PageReading(0, iodd.page())
    if iodd.capability is None:
        del declared.octets[Address.CAPABILITY]
    for name, (address, length) in _DECLARED.items():
        seen, due = reading.number(address, length), declared.number(address, length)
        if seen is not None and due is not None:
            judge.on("IOL-MEC-007").expect(
                f"{name} as in the IODD",
                _hex(seen, length),
                _hex(due, length),
                at=reading.time_ns,
                basis=Basis.DECLARED,
            )
