"""Faults of a device's parameters: ErrorTypes, standard objects, blocks, Data Storage and data types."""

from collections.abc import Callable
from typing import Any

from busbench.protocols.iolink import indices, isdu
from busbench.protocols.iolink.indices import DATA_STORAGE, Storage, StorageCommand, SystemCommand
from busbench.protocols.iolink.isdu import SYSTEM_COMMAND, ErrorType, IsduReply, IsduRequest
from busbench.sim.iolink import example
from busbench.sim.iolink.worlds import DeviceWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.suite import Fault
from busbench.units import MS
from busbench_conformance.iolink.faults.device import refuses_with
from busbench_conformance.iolink.faults.device_services import serves, slow_at
from busbench_conformance.iolink.rigs import ACTUATOR, DEVICE

Serve = Callable[[IsduRequest], IsduReply]
_DONE = IsduReply()


def _fault(name: str, seed: Callable[[Any], object], *fails: str, also: tuple[str, ...] = ()) -> Fault:
    return Fault(name, DEVICE, seed, fails, also)


def _answers(right: ErrorType, wrong: int) -> Seed:
    """One ErrorType for another, wherever it arises."""
    return wrap(
        "device.isdu.serve",
        lambda serve, request: IsduReply(error=wrong) if (reply := serve(request)).error == right else reply,
    )


def _reads(index: int, data: bytes, subindex: int = 0) -> Seed:
    return serves(lambda request: request == IsduRequest(index, subindex), IsduReply(data))


def _lacks(index: int, error: ErrorType = ErrorType.IDX_NOTAVAIL) -> Seed:
    return serves(lambda request: (request.index, request.subindex) == (index, 0), IsduReply(error=error))


def _takes_writes(index: int) -> Seed:
    return serves(lambda request: request.index == index and request.data is not None, _DONE)


def _command(value: int, instead: Callable[[Any], object]) -> Seed:
    """`instead(parameters)` is all that a command does."""

    def seed(world: DeviceWorld) -> None:
        def command(original: Callable[[int], int | None], given: int) -> int | None:
            if given != value:
                return original(given)
            instead(world.device.parameters)
            return None

        wrap("device.parameters.command", command)(world)

    return seed


def _after(
    case: Callable[[IsduRequest, IsduReply], object], effect: Callable[[Any, IsduRequest], object]
) -> Seed:
    """Some requests have a further effect on the parameters."""

    def seed(world: DeviceWorld) -> None:
        def serve(original: Serve, request: IsduRequest) -> IsduReply:
            reply = original(request)
            if request.data is not None and case(request, reply):
                effect(world.device.parameters, request)
            return reply

        wrap("device.isdu.serve", serve)(world)

    return seed


def _store(parameters: Any, request: IsduRequest) -> None:
    parameters.values[request.index] = request.data


def _keeps_refused_block(world: DeviceWorld) -> None:
    def commit(original: Callable[[], bool]) -> bool:
        pending = world.device.parameters.pending
        done = original()
        world.device.parameters.values |= pending
        return done

    wrap("device.parameters.commit", commit)(world)


def _storage(name: str, value: object) -> Seed:
    return change(f"device.parameters.storage.{name}", value)


def _is(index: int, subindex: int, value: int) -> Callable[..., bool]:
    return lambda request, *_: request == IsduRequest(index, subindex, bytes([value]))


_VENDOR = 0x8101

FAULTS = [
    _fault("vendor-code-for-no-detail", _answers(ErrorType.APP_DEV, _VENDOR), "IOL-ERR-002"),
    _fault("wrong-state-error", _answers(ErrorType.SERV_NOTAVAIL, ErrorType.APP_DEV), "IOL-ERR-005"),
    _fault(
        "writable-during-upload",
        refuses_with(ErrorType.SERV_NOTAVAIL_DEVCTRL, None),
        "IOL-ERR-007",
        "IOL-PAR-021",
    ),
    _fault("writable-variable", _takes_writes(example.GAIN), "IOL-ERR-008"),
    _fault("takes-value-in-a-gap", refuses_with(ErrorType.PAR_VALOUTOFRNG, None), "IOL-ERR-009"),
    _fault("takes-too-high-a-value", refuses_with(ErrorType.PAR_VALGTLIM, None), "IOL-ERR-010"),
    _fault(
        "too-low-called-too-high", _answers(ErrorType.PAR_VALLTLIM, ErrorType.PAR_VALGTLIM), "IOL-ERR-011"
    ),
    _fault(
        "wrong-command-error", _answers(ErrorType.FUNC_UNAVAILTEMP, ErrorType.FUNC_NOTAVAIL), "IOL-ERR-015"
    ),
    _fault(
        "takes-conflicts",
        change("device.parameters.is_consistent", lambda values: True),
        "IOL-ERR-016",
        "IOL-ERR-017",
    ),
    _fault("wrong-not-ready-error", _answers(ErrorType.APP_DEVNOTRDY, ErrorType.APP_DEV), "IOL-ERR-018"),
    _fault("no-vendor-name", _lacks(isdu.VENDOR_NAME), "IOL-PAR-001"),
    _fault("long-product-name", _reads(isdu.PRODUCT_NAME, b"x" * 65), "IOL-PAR-002", also=("IOL-TYP-005",)),
    _fault("writable-firmware-revision", _takes_writes(0x17), "IOL-PAR-003"),
    _fault("long-serial-number", _reads(isdu.SERIAL_NUMBER, b"1" * 17), "IOL-PAR-004", also=("IOL-TYP-005",)),
    _fault(
        "short-tag",
        serves(
            lambda r: r.index == isdu.APPLICATION_TAG and len(r.data or b"") > 8,
            IsduReply(error=ErrorType.VAL_LENOVRRUN),
        ),
        "IOL-PAR-005",
    ),
    _fault("writable-error-count", _takes_writes(indices.ERROR_COUNT), "IOL-PAR-006"),
    _fault("status-always-ok", change("device.parameters.status", lambda: b"\0"), "IOL-PAR-007"),
    _fault(
        "empty-detailed-status", change("device.parameters.detailed_status", lambda: bytes(6)), "IOL-PAR-008"
    ),
    _fault("stale-input-mirror", _reads(indices.PD_INPUT, bytes(2)), "IOL-PAR-009"),
    _fault("reserved-offset-time", _reads(indices.OFFSET_TIME, b"\xff"), "IOL-PAR-010"),
    _fault("uses-reserved-index", _reads(0x1C, b"\x01"), "IOL-PAR-011"),
    _fault("record-only-by-items", _lacks(example.WINDOW, ErrorType.SUBIDX_NOTAVAIL), "IOL-PAR-012"),
    _fault("slow-command", slow_at(SYSTEM_COMMAND, 5_300 * MS), "IOL-PAR-013", also=("IOL-ISDU-014",)),
    _fault(
        "no-upload-end",
        serves(
            _is(SYSTEM_COMMAND, 0, SystemCommand.PARAM_UPLOAD_END), IsduReply(error=ErrorType.FUNC_NOTAVAIL)
        ),
        "IOL-PAR-015",
    ),
    _fault(
        "stores-before-checking",
        _after(lambda _, reply: reply.error == ErrorType.PAR_VALGTLIM, _store),
        "IOL-PAR-016",
    ),
    _fault(
        "loses-the-block", _command(SystemCommand.PARAM_DOWNLOAD_END, lambda p: p.discard()), "IOL-PAR-017"
    ),
    _fault(
        "refusal-ends-the-block",
        _after(lambda _, reply: reply.error, lambda p, _: p.discard()),
        "IOL-PAR-018",
    ),
    _fault("keeps-refused-block", _keeps_refused_block, "IOL-PAR-019"),
    _fault(
        "break-ends-the-block",
        _command(SystemCommand.PARAM_BREAK, lambda p: p.command(SystemCommand.PARAM_DOWNLOAD_END)),
        "IOL-PAR-020",
    ),
    _fault(
        "no-factory-reset", _command(SystemCommand.RESTORE_FACTORY_SETTINGS, lambda p: None), "IOL-PAR-023"
    ),
    _fault(
        "application-reset-drops-link",
        _command(SystemCommand.APPLICATION_RESET, lambda p: p.on_reset()),
        "IOL-PAR-024",
    ),
    _fault("no-device-reset", change("device.parameters.on_reset", lambda: None), "IOL-PAR-025"),
    _fault(
        "ignores-locks",
        change("device.parameters.is_locked", lambda lock: False),
        "IOL-PAR-026",
        "IOL-DS-011",
    ),
    _fault("lacks-a-variable", _lacks(example.GAIN), "IOL-MEC-007"),
    _fault("item-elsewhere", _reads(example.WINDOW, b"\x0b", subindex=1), "IOL-MEC-007"),
    _fault("reserved-state-bit", _reads(DATA_STORAGE, b"\x01", Storage.STATE), "IOL-DS-001"),
    _fault("size-without-headers", _storage("size", lambda: 12), "IOL-DS-002"),
    _fault(
        "list-without-marker",
        wrap("device.parameters.storage.index_list", lambda whole: whole()[:-2]),
        "IOL-DS-003",
    ),
    Fault("size-without-storage", ACTUATOR, _storage("size", lambda: 4), ("IOL-DS-004",)),
    _fault(
        "lists-read-only-entry",
        lambda world: world.device.parameters.storage.entries.append(example.GAIN),
        "IOL-DS-005",
    ),
    _fault("constant-checksum", _storage("checksum", lambda: 1), "IOL-DS-006"),
    _fault("state-outlives-the-link", _storage("link_lost", lambda: None), "IOL-DS-007"),
    _fault(
        "any-write-asks-for-upload",
        _after(
            lambda request, _: request.index == isdu.APPLICATION_TAG, lambda p, _: p.storage.request_upload()
        ),
        "IOL-DS-008",
    ),
    _fault("no-upload-event", _storage("announce", lambda: None), "IOL-DS-008", "IOL-DS-012"),
    _fault(
        "break-clears-the-flag",
        _after(
            _is(DATA_STORAGE, Storage.COMMAND, StorageCommand.BREAK),
            lambda p, _: setattr(p.storage, "flag", False),
        ),
        "IOL-DS-010",
    ),
    _fault("low-octet-first", _reads(example.SWITCH_POINT, b"\xe8\x03"), "IOL-TYP-001"),
    _fault("true-as-01", _reads(example.LASER, b"\x01"), "IOL-TYP-002"),
    _fault("sign-not-extended", _reads(example.OFFSET, b"\x0f\xf6"), "IOL-TYP-003"),
    _fault("float-of-8-octets", _reads(example.GAIN, bytes.fromhex("3FF0000000000000")), "IOL-TYP-004"),
    _fault("latin-1-name", _reads(0x17, "1.0 \xb5".encode("latin-1")), "IOL-TYP-005"),
    _fault("unused-bits-set", _reads(example.WINDOW, b"\x0a\x81"), "IOL-TYP-006"),
]
