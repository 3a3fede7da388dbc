"""What the bench sends to provoke a transition. Each wrong PDU has one fault, so that one code is due."""

from collections.abc import Callable
from typing import NamedTuple

from busbench.errors import NotTestedError
from busbench.protocols.fsoe.ends import safe_para
from busbench.protocols.fsoe.pdu import COMMAND_NAMES, START, Code, Command, Pdu, reset, word
from busbench_conformance.fsoe.peer import UNDEFINED_COMMAND, Peer


class Stimulus(NamedTuple):
    """`build` makes the PDU once the DUT stands at its stage; `setup` falsifies the way there."""

    name: str
    build: Callable[[Peer], Pdu]
    setup: Callable[[Peer], dict[str, bytes]] = lambda peer: {}
    #: It is ProcessData, which needs the rig file's leave.
    live: bool = False


def flip_crc(pdu: Pdu, index: int = 0, bit: int = 0) -> Pdu:
    """The PDU with one wrong bit in one CRC."""
    crcs = list(pdu.crcs)
    crcs[index] ^= 1 << bit
    return pdu._replace(crcs=tuple(crcs))


def flip_data(data: bytes, index: int = 0) -> bytes:
    """The data with one wrong bit in one octet."""
    return bytes(octet ^ (at == index) for at, octet in enumerate(data))


def other(number: int, bit: int = 0) -> int:
    """Another ID or address, one bit away if that is not 0."""
    return number ^ 1 << bit or number ^ 3 << bit & 0xFFFF


def command(value: int) -> Stimulus:
    """Any command, on the running chain."""
    name = COMMAND_NAMES.get(value, f"command 0x{value:02X}")
    return Stimulus(name, lambda peer: peer.craft(value), live=value == Command.PROCESS_DATA)


def with_bad_crc(sound: Stimulus) -> list[Stimulus]:
    """In the low octet of the first CRC, and in the high octet of the last."""
    return [
        sound._replace(name=f"{sound.name} with a wrong CRC_0", build=lambda p: flip_crc(sound.build(p))),
        sound._replace(
            name=f"{sound.name} with a wrong last CRC", build=lambda p: flip_crc(sound.build(p), -1, 15)
        ),
    ]


def and_live(stimuli: list[Stimulus]) -> list[Stimulus]:
    """Faults of the due FailSafeData, and the same in ProcessData, for which a DUT has code of its own."""

    def live(stimulus: Stimulus) -> Stimulus:
        def build(peer: Peer) -> Pdu:
            peer.due = peer.craft(Command.PROCESS_DATA)
            return stimulus.build(peer)

        return stimulus._replace(name=f"{stimulus.name} (as ProcessData)", build=build, live=True)

    return [*stimuli, *map(live, stimuli)]


def _wrong_id(bit: int) -> Stimulus:
    return Stimulus(
        "the due PDU with another connection ID",
        lambda peer: peer.craft(peer.due.command, conn_id=other(peer.due.conn_id, bit)),
    )


def with_conn_data(name: str, id_bit: int | None = None, address_bit: int | None = None) -> Stimulus:
    """The first Parameter PDU, after connection data with another ID or address."""

    def setup(peer: Peer) -> dict[str, bytes]:
        values = ((peer.settings.connection_id or 1, id_bit), (peer.settings.address or 1, address_bit))
        return {"conn_data": b"".join(word(n if bit is None else other(n, bit)) for n, bit in values)}

    return DUE._replace(name=name, setup=setup)


def with_parameters(name: str, offset: int, octets: Callable[[Peer], bytes]) -> Stimulus:
    """The first data PDU, after parameters of the usual size with some octets replaced."""

    def setup(peer: Peer) -> dict[str, bytes]:
        sound = safe_para(peer.watchdog_ms, peer.settings.declared().application or b"")
        new = octets(peer)
        return {"safe_para": sound[:offset] + new + sound[offset + len(new) :]}

    return DUE._replace(name=name, setup=setup)


def after_error(stimulus: Stimulus) -> Stimulus:
    """For a slave in Reset. Its answer is Reset 0, which shows only if another code stood there."""

    def build(peer: Peer) -> Pdu:
        answer = peer.exchange(peer.craft(UNDEFINED_COMMAND), deliberate=True)
        if answer is None or answer.command != Command.RESET or answer.data[0] == Code.NONE:
            raise NotTestedError("the slave could not be made to show an error code first")
        return stimulus.build(peer)

    return stimulus._replace(build=build)


DUE = Stimulus("the due PDU", lambda peer: peer.due)
SESSION, CONNECTION, PARAMETER, PROCESS_DATA, FAIL_SAFE = map(command, list(Command)[1:])
DATA = [FAIL_SAFE, PROCESS_DATA]
#: One bit from Session, one bit from ProcessData but without its meaning, and all ones.
UNKNOWN = [command(value) for value in (0x4F, 0xB6, 0xFF)]
BAD_CRC = with_bad_crc(DUE)
WRONG_ID = [_wrong_id(0), _wrong_id(8)]
ZERO_ID = Stimulus("Connection with the ID 0", lambda peer: peer.craft(Command.CONNECTION, conn_id=0))
BAD_ECHO = Stimulus("a wrong echo", lambda peer: peer.craft(peer.due.command, flip_data(peer.due.data)))
RESET = Stimulus("Reset", lambda peer: peer.new_reset())
ERROR_RESET = Stimulus("Reset with a code", lambda peer: reset(Code.INVALID_CMD, peer.sends))
BAD_RESET = with_bad_crc(RESET)
NEW_SESSION = Stimulus(
    "a new Session",
    lambda peer: peer.craft(Command.SESSION, word(peer.new_session())[: peer.chunk], chain=START),
)
BAD_SESSION = with_bad_crc(NEW_SESSION)
WRONG_ADDRESS = [with_conn_data("Parameter after another address", address_bit=bit) for bit in (0, 8)]
WRONG_INNER_ID = with_conn_data("Parameter after another ID in the connection data", id_bit=0)
WRONG_COMMUNICATION_LENGTH = with_parameters(
    "data after a communication length of 4", 0, lambda peer: word(4)
)
