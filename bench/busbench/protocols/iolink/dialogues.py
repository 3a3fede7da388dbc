"""What a master says, as generators: each yields a request and is sent the device's reply.

The simulated master and the bench on a real line run the same dialogues.
"""

from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import Channel, Reply, Request
from busbench.protocols.iolink.pages import Address

T = TypeVar("T")
Dialogue = Generator[Request, Reply, T]

COMMUNICATION_PARAMETERS = range(Address.MIN_CYCLE_TIME, Address.VENDOR_ID)
IDENTITY = range(Address.VENDOR_ID, Address.FUNCTION_ID + 2)
IDLE = Request(True, Channel.ISDU, isdu.IDLE)


def page_read(address: int) -> Request:
    """A read of one octet of the pages."""
    return Request(True, Channel.PAGE, address)


def page_write(address: int, value: int) -> Request:
    """A write of one octet of the pages."""
    return Request(False, Channel.PAGE, address, bytes([value]))


def command(value: int) -> Request:
    """A MasterCommand."""
    return page_write(Address.MASTER_COMMAND, value)


def read_page(addresses: Iterable[int]) -> Dialogue[bytes]:
    """Read some octets of the pages."""
    octets = bytearray()
    for address in addresses:
        octets.append((yield page_read(address)).od[0])
    return bytes(octets)


def transfer(request: bytes, size: int, timed_out: Callable[[], bool]) -> Dialogue[bytes | None]:
    """Send an ISDU in segments of `size` and fetch the response (Table 51); `None` if it stays busy."""
    for segment, offset in enumerate(range(0, len(request), size)):
        yield Request(False, Channel.ISDU, isdu.count(segment), request[offset : offset + size])
    while (response := (yield Request(True, Channel.ISDU, isdu.START)).od)[0] == isdu.BUSY:
        if timed_out():
            yield Request(True, Channel.ISDU, isdu.ABORT)
            return None
    while not isdu.is_complete(response):
        response += (yield Request(True, Channel.ISDU, isdu.count(len(response) // size))).od
    yield IDLE
    return response[: isdu.declared_length(response)]
