"""What a master says, as generators: each yields a request and is sent the device's reply.

The simulated master and the bench on a real line run the same dialogues.
"""

from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from busbench.protocols.iolink import events, isdu
from busbench.protocols.iolink.codec import Channel, Reply, Request
from busbench.protocols.iolink.events import Event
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


def read_event_memory() -> Dialogue[dict[int, int]]:
    """Read the StatusCode and the slots that it marks (Table 57)."""
    memory = {0: (yield Request(True, Channel.DIAGNOSIS, 0)).od[0]}
    for address in events.marked_addresses(memory[0]):
        memory[address] = (yield Request(True, Channel.DIAGNOSIS, address)).od[0]
    return memory


def confirmation(value: int = 0) -> Request:
    """The write that clears the event flag."""
    return Request(False, Channel.DIAGNOSIS, 0, bytes([value]))


def fetch_events() -> Dialogue[list[Event]]:
    """Read the event memory, and confirm it."""
    memory = yield from read_event_memory()
    yield confirmation()
    return events.events_in(memory)


def process_cycle(lengths: tuple[int, int], outputs: bytes) -> list[Request]:
    """The TYPE_1_1 messages of an interleaved cycle: all inputs, then all outputs."""
    reads = [Request(True, Channel.PROCESS, offset) for offset in range(0, lengths[0], 2)]
    data = outputs[: lengths[1]]
    return reads + [Request(False, Channel.PROCESS, at, data[at : at + 2]) for at in range(0, lengths[1], 2)]


def segments(request: bytes, size: int) -> list[Request]:
    """The messages that carry an ISDU request."""
    return [
        Request(False, Channel.ISDU, isdu.count(segment), request[offset : offset + size])
        for segment, offset in enumerate(range(0, len(request), size))
    ]


def transfer(request: bytes, size: int, timed_out: Callable[[], bool]) -> Dialogue[bytes | None]:
    """Send an ISDU in segments of `size` and fetch the response (Table 51); `None` if it stays busy."""
    for segment in segments(request, size):  # noqa: UP028 (a list cannot be sent the replies)
        yield segment
    return (yield from fetch_response(size, timed_out))


def fetch_response(size: int, timed_out: Callable[[], bool]) -> Dialogue[bytes | None]:
    """Wait for the response to a request that was sent, and read it."""
    while (response := (yield Request(True, Channel.ISDU, isdu.START)).od)[0] == isdu.BUSY:
        if timed_out():
            yield Request(True, Channel.ISDU, isdu.ABORT)
            return None
    while not isdu.is_complete(response):
        response += (yield Request(True, Channel.ISDU, isdu.count(len(response) // size))).od
    yield IDLE
    return response[: isdu.declared_length(response)]
