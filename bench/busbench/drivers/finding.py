"""What is plugged into this host. Nothing is opened, and only `instruments_on_the_network` sends anything."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

#: python-can also knows back ends that would listen or call on the network.
_LOCAL_CAN = ("socketcan", "pcan", "kvaser", "vector", "ixxat", "gs_usb", "neovi", "nixnet", "etas", "systec")


class Found(NamedTuple):
    """An address as `busbench init` takes it, and what is there."""

    address: str
    description: str = ""


def serial_ports() -> list[Found]:
    """USB adapters come first."""
    from serial.tools.list_ports import comports

    ports = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    return [
        Found(port.device, f"{port.description}, USB {port.vid:04X}:{port.pid:04X}" if port.vid else "")
        for port in ports
    ]


def can_adapters() -> list[Found]:
    """As `INTERFACE:CHANNEL`. A slcan adapter is among the serial ports."""
    import can

    with _quiet():
        configs = can.detect_available_configs(list(_LOCAL_CAN))
    return [Found(f"{config['interface']}:{config['channel']}") for config in configs]


def instruments_on_usb() -> list[Found]:
    """PyVISA's own listing would also broadcast on every network."""
    try:
        with _quiet():
            from pyvisa_py.usb import USBInstrSession  # type: ignore[import-untyped]

            return [Found(resource) for resource in USBInstrSession.list_resources()]
    except (ImportError, ValueError, OSError):  # No PyUSB, no libusb, or no permission.
        return []


def instruments_on_the_network() -> list[Found]:
    """Those that answer a VXI-11 or mDNS broadcast."""
    import pyvisa

    with _quiet():
        return [Found(resource) for resource in pyvisa.ResourceManager("@py").list_resources("TCPIP?*")]


@contextmanager
def _quiet() -> Iterator[None]:
    """Each vendor library that is not installed would complain."""
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)
