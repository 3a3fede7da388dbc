"""Devices that are wrong in their parameters, data formats, error replies or exceptions."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from busbench.protocols.owen.codes import Code
from busbench.protocols.owen.formats import Kind, LastError
from busbench.protocols.owen.frames import Frame, name_hash
from busbench.protocols.owen.parameters import ATTR, N_ERR, Parameter
from busbench.sim.owen.worlds import DeviceWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.suite import Fault
from busbench.units import MS
from busbench_conformance.owen.faults.device import fault, replying


def _giving(name: str, edit: Callable[[bytes], bytes]) -> Seed:
    """Change the data of each reply to a read of this parameter."""

    def spoil(request: Frame, reply: Frame) -> Frame:
        return (
            replace(reply, data=edit(reply.data))
            if request.ask and reply.hash == request.hash == name_hash(name)
            else reply
        )

    return replying(spoil)


def _errors(edit: Callable[[bytes], bytes]) -> Seed:
    return replying(
        lambda request, reply: (
            replace(reply, data=edit(reply.data)) if reply.hash == N_ERR != request.hash else reply
        )
    )


def _for_unknown(given: int) -> Seed:
    return wrap(
        "device.refuse", lambda refuse, frame, code: refuse(frame, given if code == Code.EDESC else code)
    )


def _forgets_writes(world: DeviceWorld) -> None:
    def write(original: Any, parameter: Parameter, key: Any, data: bytes) -> None:
        before = dict(world.device.store.values)
        original(parameter, key, data)
        if parameter.safe:
            world.device.store.values = before

    wrap("device.store.write", write)(world)


def _lacking(name: str) -> Seed:
    return lambda world: world.device.store.absent.add(name_hash(name))


def _never(*codes: int) -> Seed:
    """The checks that give these codes are left out."""
    return wrap("device.store.require", lambda require, holds, code: code in codes or require(holds, code))


def _not_refusing(*codes: int) -> Seed:
    def seed(world: DeviceWorld) -> None:
        world.device.refusals = {
            frame: code for frame, code in world.device.refusals.items() if code not in codes
        }

    return seed


def _unknown_is_acknowledged(request: Frame, reply: Frame) -> Frame:
    unknown = reply.hash == N_ERR != request.hash and reply.data[0] == Code.EDESC
    return replace(reply, hash=request.hash, data=b"\0") if unknown else reply


def _stores_before_checking(world: DeviceWorld) -> None:
    def write(original: Any, parameter: Parameter, key: Any, data: bytes) -> None:
        if parameter.type is Kind.FLOAT24 and len(data) == 3 and not parameter.holds(parameter.decode(data)):
            world.device.store.values[key] = data
        original(parameter, key, data)

    wrap("device.store.write", write)(world)


def _counts_nodes(has_index: Any, parameter: Parameter, index: int | None) -> bool:
    return index is None or index < len(parameter.index_set)


def _keeps_last_error(note: Any, outcome: LastError) -> None:
    if outcome.code:
        note(outcome)


def _mandatory() -> list[Fault]:
    return [
        fault("name-too-long", _giving("dev", lambda data: b"  " + data), "PAR-001", "DAT-006"),
        fault("no-version", _lacking("ver"), "PAR-002"),
        fault("rate-as-number", _giving("bPS", lambda data: (9600).to_bytes(2)), "PAR-003"),
        fault("length-as-number", _giving("Len", lambda data: b"\x08"), "PAR-004"),
        fault("no-parity-setting", _lacking("PrtY"), "PAR-005"),
        fault("stop-bits-out-of-range", _giving("Sbit", lambda data: b"\x02"), "PAR-006"),
        fault("wrong-address-length", _giving("A.Len", lambda data: b"\x01"), "PAR-007"),
        fault("address-low-byte-first", _giving("Addr", lambda data: data[::-1]), "PAR-008"),
        fault("no-last-error", _lacking("n.Err"), "PAR-009"),
        fault("no-reply-delay", _lacking("rSdL"), "PAR-010"),
    ]


FAULTS = [
    *_mandatory(),
    fault(
        "reply-hash-unpadded",
        replying(
            lambda request, reply: replace(reply, hash=0x1234) if reply.hash == name_hash("PV") else reply
        ),
        "FRM-005 TXN-004",
    ),
    fault("value-low-byte-first", _giving("o", lambda data: data[::-1]), "FRM-006"),
    fault("double-float", _giving("PV", lambda data: bytes.fromhex("4037800000000000")), "DAT-001"),
    fault(
        "wrong-fixed-point",
        _giving("HYS", lambda data: (0x2000 | (int.from_bytes(data) & 0xFFF) * 10).to_bytes(2)),
        "DAT-002",
    ),
    fault("binary-for-bcd-decimal", _giving("SH", lambda data: bytes.fromhex("A0040E")), "DAT-002"),
    fault("clock-descriptor-swapped", _giving("tIME", lambda data: data[:-1] + b"\x71"), "DAT-003"),
    fault("sixty-seconds", _giving("tIME", lambda data: data[:-2] + b"\x3c" + data[-1:]), "DAT-004"),
    fault("binary-for-bcd", _giving("CP", lambda data: (-123).to_bytes(2, signed=True)), "DAT-005"),
    fault("string-first-character-first", _giving("dev", lambda data: data[::-1]), "DAT-006"),
    fault("string-in-utf-8", _giving("nAME", lambda data: "Печь".encode()[::-1]), "DAT-006"),
    fault(
        "stamp-in-milliseconds",
        change("device.store.stamp", lambda now_ns: (now_ns // MS & 0xFFFF).to_bytes(2)),
        "DAT-007",
    ),
    fault("index-first", _giving("SL.H", lambda data: data[-2:] + data[:-2]), "DAT-008 TXN-004"),
    fault("nodes-numbered-in-a-row", wrap("device.store.has_index", _counts_nodes), "DAT-009"),
    fault("channel-as-index", _giving("PV", lambda data: data + bytes(2)), "DAT-010"),
    fault("write-not-stored", _forgets_writes, "TXN-006"),
    fault(
        "attr-acknowledged-short",
        replying(lambda request, reply: replace(reply, data=reply.data[:2]) if reply.hash == ATTR else reply),
        "CFG-006 TXN-005",
    ),
    fault("no-attr", _lacking("Attr"), "CFG-007"),
    fault("error-without-hash", _errors(lambda data: data[:1]), "ERR-001"),
    fault("own-error-code", _for_unknown(0x7E), "ERR-002 ERR-005"),
    fault("no-network-function", _for_unknown(Code.NFNC), "ERR-003 ERR-005"),
    fault("last-error-sticks", wrap("device.note", _keeps_last_error), "ERR-004"),
    fault("unknown-parameter-reads-0", replying(_unknown_is_acknowledged), "ERR-005", "FRM-005"),
    fault("size-unchecked", _never(Code.SZE), "ERR-006"),
    fault("request-bit-unchecked", _never(Code.EASK), "ERR-007", "TXN-004"),
    fault("read-only-unchecked", _never(Code.EROM), "ERR-008"),
    fault("range-unchecked", _never(Code.ERNG), "ERR-009"),
    fault("stores-before-checking", _stores_before_checking, "ERR-009"),
    fault("index-unchecked", _never(Code.IDXOVF), "ERR-010"),
    fault("lock-ignored", _never(Code.EACC), "ERR-011"),
    fault("group-lock-ignored", _never(Code.LEVGRATT1), "ERR-012"),
    fault("any-point-taken", _never(Code.PDOT, Code.EDOT), "ERR-013 ERR-014", "DAT-002"),
    fault("fraction-for-row-taken", _never(Code.ESTR, Code.SZE), "ERR-015", "ERR-006"),
    fault("bcd-digits-unchecked", _never(Code.EDGT), "ERR-016"),
    fault("owner-unchecked", _never(Code.EOWNER), "ERR-017"),
    fault("attr-for-anything", _never(Code.EPERM), "ERR-018"),
    fault("combination-unchecked", _not_refusing(Code.COMBINATION), "ERR-019"),
    fault("curve-unchecked", _not_refusing(Code.CURVE_ORDER), "ERR-020"),
    fault("bridge-stays-silent", _not_refusing(Code.GATE_DERR), "ERR-021"),
    fault("open-sensor-reads-0", _giving("PV2", lambda data: bytes(3)), "EXC-001"),
    fault("exception-without-f", _giving("PV2", lambda data: b"\x0d"), "EXC-002 EXC-001"),
    fault("short-integer-exception", _giving("Cnt2", lambda data: b"\xf6" + data[-2:]), "EXC-003"),
]
