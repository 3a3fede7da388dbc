"""What ISDUs carry: ErrorTypes, the coding of values (Annex E), and what the device says of itself."""

from busbench.model.judge import Judge
from busbench.model.limits import Basis
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.iolink import datatypes, isdu
from busbench.protocols.iolink.datatypes import DataType, Kind
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.indices import STANDARD_BY_INDEX
from busbench.protocols.iolink.isdu import IsduRequest, MasterError
from busbench.protocols.iolink.settings import LENGTHS_NEEDED
from busbench.units import hex_text
from busbench_conformance.iolink.settings import IoLinkSettings

_NAMES = (isdu.VENDOR_NAME, isdu.PRODUCT_NAME, isdu.SERIAL_NUMBER, 0x16, 0x17)
_CODING_RULES = {
    Kind.BOOLEAN: "IOL-TYP-002",
    **dict.fromkeys(datatypes.INTEGERS, "IOL-TYP-003"),
    **dict.fromkeys((Kind.FLOAT, Kind.TIME, Kind.TIME_SPAN), "IOL-TYP-004"),
    **dict.fromkeys((Kind.STRING, Kind.OCTETS), "IOL-TYP-005"),
    **dict.fromkeys((Kind.ARRAY, Kind.RECORD), "IOL-TYP-006"),
}
#: What cannot be judged unless the parts of each message are known.
_NEED_LENGTHS = ("IOL-MSG-006", "IOL-MSG-008", "IOL-PD-001", "IOL-ISDU-009", "IOL-ISDU-012", "IOL-EVT-001")


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    if traffic.lacks_lengths:
        judge.note(f"A capture lacks the start-up, so its ISDUs and events were not read: {LENGTHS_NEEDED}.")
        for case in judge.each(_NEED_LENGTHS):
            case.not_tested(f"the capture lacks the start-up: {LENGTHS_NEEDED}")
    for at, request, reply in traffic.services:
        if reply.error is None:
            _check_value(judge, settings, at, request, reply.data)
        elif not (traffic.entries and isinstance(reply.error, MasterError)):
            text = f"Index {request.index} was refused with the undefined ErrorType 0x{reply.error:04X}"
            judge.on("IOL-ERR-001").check(
                "ErrorType is defined", isdu.is_device_error(reply.error), text, at=at
            )


def _type_of(settings: IoLinkSettings, request: IsduRequest) -> tuple[DataType | None, Basis]:
    if settings.iodd and (declared := settings.iodd.type_at(request.index, request.subindex)):
        return declared, Basis.DECLARED
    standard = None if request.subindex else STANDARD_BY_INDEX.get(request.index)
    return standard.type if standard else None, Basis.STANDARD


def _check_value(judge: Judge, settings: IoLinkSettings, at: int, request: IsduRequest, read: bytes) -> None:
    """A write that was refused is not judged: the host may have meant it to be."""
    party, data = (DEVICE, read) if request.data is None else (MASTER, request.data)
    if not judge.judges(party):
        return
    place = f"Index {request.index}" + (f", Subindex {request.subindex}" if request.subindex else "")
    text = f"{place} has {len(data)} octets"
    judge.on("IOL-ISDU-004", party).check("at most 232 octets", len(data) <= isdu.LONGEST_DATA, text, at=at)
    type_, basis = _type_of(settings, request)
    if type_ is None:
        for case in judge.each(set(_CODING_RULES.values())) if settings.iodd is None else ():
            case.not_tested("needs the IODD for the types of the vendor's variables")
        return
    flaw = datatypes.miscoding(type_, data)
    text = f"{place}, a {type_.kind}, {flaw}: {hex_text(data[:20])}"
    judge.on(_CODING_RULES[type_.kind], party).check(
        f"coding of {type_.kind}", not flaw, text, at=at, basis=basis
    )
    if party == DEVICE and request.index in _NAMES and not request.subindex:
        judge.identify(
            DEVICE, {STANDARD_BY_INDEX[request.index].name: data.rstrip(b"\0").decode(errors="replace")}
        )
