"""The binding of the TMG USB master's library. The user supplies the file; its structures are packed."""

import ctypes
import sys
from collections.abc import Callable, Mapping
from ctypes import POINTER, Structure, c_char, c_char_p, c_int32, c_uint8, c_uint16, c_uint32
from typing import Any

from busbench.errors import RigError

#: The library's functions by name, without `IOL_`. Each returns a signed 32-bit value.
Library = Mapping[str, Callable[..., int]]
USUAL_NAME = "TMGIOLUSBIF20_64.dll" if sys.maxsize > 2**32 else "TMGIOLUSBIF20.dll"


def _each(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Packed(Structure):
    _pack_ = 1
    _layout_ = "ms"


class DeviceIdentification(_Packed):
    """124 octets."""

    _fields_ = [("name", c_char * 8), ("product_code", c_char * 16), ("view_name", c_char * 100)]


class MasterInfo(_Packed):
    """19 octets."""

    _fields_ = [("version", c_char * 13), ("firmware", c_uint8 * 3), ("stack", c_uint8 * 3)]


class PortConfiguration(_Packed):
    """31 octets."""

    _fields_ = [
        *_each(c_uint8, "mode_details target_mode revision data_storage sync"),
        ("function_id", c_uint8 * 2),
        ("inspection", c_uint8),
        ("vendor_id", c_uint8 * 2),
        ("device_id", c_uint8 * 3),
        ("serial", c_uint8 * 16),
        *_each(c_uint8, "input_length output_length"),
    ]


class InfoEx(_Packed):
    """29 octets."""

    _fields_ = [("com", c_char * 10), ("page", c_uint8 * 16), *_each(c_uint8, "mode status rate")]


class Parameter(_Packed):
    """262 octets."""

    _fields_ = [
        ("data", c_uint8 * 256),
        ("index", c_uint16),
        *_each(c_uint8, "subindex length error_code additional_code"),
    ]


class Event(_Packed):
    """11 octets."""

    _fields_ = [*_each(c_uint16, "number port code"), *_each(c_uint8, "instance mode type pd_valid local")]


class Counters(_Packed):
    """12 octets."""

    _fields_ = _each(c_uint32, "cycles retries aborts")


class Transparent(_Packed):
    """92 octets. Times are in units of 100 us."""

    _fields_ = [
        *_each(c_uint32, "power_down_1 recover_1 do_wakeup wakeup_wait flags bit_rate start_length"),
        *_each(c_uint32, "min_wait wait_return return_length power_down_2"),
        ("start_pattern", c_uint8 * 16),
        ("return_pattern", c_uint8 * 32),
    ]


_PORT = (c_int32, c_uint32)
_ARGUMENTS: dict[str, tuple[Any, ...]] = {
    "GetUSBDevices": (POINTER(DeviceIdentification), c_int32),
    "Create": (c_char_p,),
    "Destroy": (c_int32,),
    "GetMasterInfo": (c_int32, POINTER(MasterInfo)),
    "SetPortConfig": (*_PORT, POINTER(PortConfiguration)),
    "GetSensorStatus": (*_PORT, POINTER(c_uint32)),
    "GetModeEx": (*_PORT, POINTER(InfoEx), c_int32),
    "SetCommand": (*_PORT, c_uint32),
    "ReadReq": (*_PORT, POINTER(Parameter)),
    "WriteReq": (*_PORT, POINTER(Parameter)),
    "ReadInputs": (*_PORT, POINTER(c_uint8), POINTER(c_uint32), POINTER(c_uint32)),
    "ReadEvent": (c_int32, POINTER(Event), POINTER(c_uint32)),
    "GetStatisticCounter": (*_PORT, POINTER(Counters), c_int32),
    "SetTransparentModeExt": (*_PORT, POINTER(Transparent)),
}
#: An older library does without these.
_OPTIONAL = ("GetStatisticCounter", "SetTransparentModeExt")

NO_EVENT = -8
_RESULTS = {
    -1: "internal error",
    -2: "the master is not available",
    -3: "driver error",
    -4: "out of memory",
    -5: "the master was unplugged",
    -6: "time-out",
    -7: "bad handle",
    NO_EVENT: "no event",
    -9: "wrong device",
    -10: "bad parameter",
    -11: "wrong answer",
    -12: "state conflict",
    -13: "not implemented",
    -14: "delayed",
    -15: "called from a callback",
    -16: "its firmware is too old",
    1: "state conflict",
    2: "not supported",
    3: "a service is pending",
    4: "parameter refused",
    8: "aborted",
}
#: After these the master is of no more use.
FATAL = (-1, -2, -3, -4, -5, -7, -11)


def explain(result: int) -> str:
    """A return value in words."""
    return f"{_RESULTS.get(result, 'error')} ({result})"


def load(path: str) -> Library:
    """Load the library, whose functions are stdcall on Windows."""
    try:
        module = getattr(ctypes, "WinDLL", ctypes.CDLL)(path)
    except OSError as error:
        mend = (
            "it exists for Windows only" if sys.platform != "win32" else "it must have Python's 32 or 64 bits"
        )
        raise RigError(
            f"Cannot load the TMG library {path}: {error}.\nGive its full path as `library`; {mend}."
        ) from error
    functions = {}
    for name, arguments in _ARGUMENTS.items():
        if function := getattr(module, f"IOL_{name}", None):
            function.argtypes, function.restype = arguments, c_int32
            functions[name] = function
        elif name not in _OPTIONAL:
            raise RigError(f"{path} has no function IOL_{name}. Give the path of {USUAL_NAME} as `library`.")
    return functions


def find_master(library: Library) -> str:
    """The COM port of the one master that is plugged in."""
    found = (DeviceIdentification * 16)()
    names = [
        each.name.decode("latin-1") for each in found[: max(0, library["GetUSBDevices"](found, len(found)))]
    ]
    if not names:
        raise RigError("No TMG USB master was found. Plug it in, and install its driver.")
    if len(names) > 1:
        raise RigError(f"There are TMG masters on {', '.join(names)}. Name one as `port` in the rig file.")
    return str(names[0])


def create(library: Library, port: str) -> int:
    """Open a master, and return its handle."""
    handle = library["Create"](port.encode())
    if handle <= 0:
        raise RigError(
            f"Cannot open the TMG master on {port}: {explain(handle)}. Close any program that holds it."
        )
    return handle
