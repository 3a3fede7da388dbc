"""As much of an EtherCAT slave controller as a master needs to start it and exchange process data."""

import struct

from busbench.protocols.fsoe.ethercat import COE, LOGICAL, SDO_RESPONSE, Datagram, Kind, datagrams
from busbench.protocols.fsoe.mapping import INPUTS, OUTPUTS
from busbench.sim.fsoe import description
from busbench.sim.fsoe.description import BUFFERS, MAILBOX_IN, MAILBOX_OUT, MAILBOX_SIZE
from busbench.sim.fsoe.node import STANDARD_OCTETS, Node

_STATION, _DL_STATUS, _AL_CONTROL, _AL_STATUS, _WATCHDOG_DIVIDER = 0x0010, 0x0110, 0x0120, 0x0130, 0x0400
_EEPROM_CONTROL, _EEPROM_ADDRESS, _EEPROM_DATA = 0x0502, 0x0504, 0x0508
_FMMUS, _MAILBOX_STATUS, _MAILBOX_FULL = range(0x0600, 0x0640, 16), 0x080D, 0x08
_WATCHDOG_TIME = 0x0420
_SAFE_OP, _OP = 4, 8
_NO_SUCH_OBJECT = 0x06020000


class Controller:
    """One slave, alone on its segment. Without a mailbox, its mapping is only in its EEPROM."""

    def __init__(self, node: Node, mailbox: bool = True) -> None:
        self._node = node
        mapped = description.pdos(len(node.written), len(node.shown))
        self._objects = description.dictionary(mapped)
        self._eeprom = description.eeprom(mapped, mailbox)
        self._memory = bytearray(0x10000)
        # Port 0 has a link, and the others are closed. The watchdog reads 100 ms, but does not run.
        defaults = {_DL_STATUS: 0x5611, _AL_STATUS: 1, _WATCHDOG_DIVIDER: 2498, _WATCHDOG_TIME: 1000}
        for register, value in defaults.items():
            struct.pack_into("<H", self._memory, register, value)

    def process(self, frame: bytes) -> bytes | None:
        """The frame as it leaves the slave."""
        reply = bytearray(frame)
        held = list(datagrams(frame))
        for datagram in held:
            data = bytearray(datagram.data)
            served = (
                self._logical(datagram, data) if datagram.kind in LOGICAL else self._physical(datagram, data)
            )
            if datagram.kind in (Kind.APRD, Kind.APWR, Kind.BRD, Kind.BWR):
                struct.pack_into("<H", reply, datagram.offset - 8, (datagram.address + 1) & 0xFFFF)
            counter = struct.pack("<H", (datagram.counter + served) & 0xFFFF)
            reply[datagram.offset : datagram.offset + len(data) + 2] = data + counter
        if not held:
            return None
        reply[6] |= 0x02
        return bytes(reply)

    def _physical(self, datagram: Datagram, data: bytearray) -> int:
        kind, station, register = datagram.kind, datagram.address & 0xFFFF, datagram.address >> 16
        own = struct.unpack_from("<H", self._memory, _STATION)[0]
        addressed: dict[int, int] = {
            Kind.APRD: 0,
            Kind.APWR: 0,
            Kind.FPRD: own,
            Kind.FPWR: own,
            Kind.BRD: station,
            Kind.BWR: station,
        }
        span = slice(register, register + len(data))
        if addressed.get(kind) != station or span.stop > len(self._memory):
            return 0
        if kind in (Kind.APWR, Kind.FPWR, Kind.BWR):
            self._memory[span] = data
            self._written(register)
        else:
            data[:] = self._memory[span]
            if register == MAILBOX_OUT:
                self._memory[_MAILBOX_STATUS] = 0
        return 1

    def _written(self, register: int) -> None:
        memory = self._memory
        if register == _AL_CONTROL:
            memory[_AL_STATUS] = memory[_AL_CONTROL] & 15
        elif register == _EEPROM_CONTROL:
            at = 2 * struct.unpack_from("<H", memory, _EEPROM_ADDRESS)[0]
            memory[_EEPROM_DATA : _EEPROM_DATA + 4] = self._eeprom[at : at + 4].ljust(4, b"\xff")
            memory[_EEPROM_CONTROL : _EEPROM_CONTROL + 2] = bytes(2)
        elif register == MAILBOX_IN:
            memory[MAILBOX_OUT : MAILBOX_OUT + MAILBOX_SIZE] = self._sdo().ljust(MAILBOX_SIZE, b"\0")
            memory[_MAILBOX_STATUS] = _MAILBOX_FULL

    def _sdo(self) -> bytes:
        """Expedited uploads; and downloads, of which those to the assignment are stored but move no data."""
        specifier, index, subindex = struct.unpack_from("<BHB", self._memory, MAILBOX_IN + 8)
        value = self._objects.get((index, subindex))
        if value is not None and specifier == 0x40:
            answer, data = 0x43 | (4 - len(value)) << 2, value
        elif value is not None and specifier >> 5 == 1 and index in (OUTPUTS, INPUTS):
            self._objects[index, subindex] = bytes(self._memory[MAILBOX_IN + 12 :][: len(value)])
            answer, data = 0x60, b""
        else:
            answer, data = 0x80, struct.pack("<I", _NO_SUCH_OBJECT)
        return struct.pack("<HHBBHBHB4s", 10, 0, 0, COE, SDO_RESPONSE << 12, answer, index, subindex, data)

    def _logical(self, datagram: Datagram, data: bytearray) -> int:
        node, memory, state = self._node, self._memory, self._memory[_AL_STATUS]
        if state not in (_SAFE_OP, _OP):
            return 0
        inputs = node.standard + node.shown
        memory[BUFFERS[INPUTS] : BUFFERS[INPUTS] + len(inputs)] = inputs
        read = written = False
        for fmmu in _FMMUS:
            logical, length, physical, kind, active = struct.unpack_from("<IH2xHxBB", memory, fmmu)
            start, stop = max(logical, datagram.address), min(logical + length, datagram.address + len(data))
            if not active or start >= stop or physical + length > len(memory):
                continue
            inside = slice(start - datagram.address, stop - datagram.address)
            there = slice(physical + start - logical, physical + stop - logical)
            if kind & 2 and datagram.kind != Kind.LRD:
                memory[there], written = datagram.data[inside], True
            if kind & 1 and datagram.kind != Kind.LWR:
                data[inside], read = memory[there], True
        if written and state == _OP:
            outputs = bytes(memory[BUFFERS[OUTPUTS] : BUFFERS[OUTPUTS] + len(node.written) + STANDARD_OCTETS])
            node.write(outputs[:-STANDARD_OCTETS])
            node.write_standard(outputs[-STANDARD_OCTETS:])
        return read + written * (2 if datagram.kind == Kind.LRW else 1)
