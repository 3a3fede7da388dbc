"""An EtherCAT segment through pysoem: start-up, PDO mapping and single exchanges of process data."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from busbench.errors import RigError
from busbench.protocols.fsoe.mapping import EEPROM_CATEGORIES, Entry, assigned_entries, eeprom_entries

_STATES = {0: "no state", 1: "INIT", 2: "PRE-OP", 3: "BOOT", 4: "SAFE-OP", 8: "OP"}
#: Word addresses in a slave's EEPROM.
_SERIAL, _MAILBOX_PROTOCOLS, _CATEGORIES, _EEPROM_END = 0x0E, 0x1C, 0x40, 0x8000
_COE = 0x04
_OP_TIMEOUT_S = 10.0
_LAST_WORDS_US = 100_000
#: A host that pauses must not trip EtherCAT's own watchdog. FSoE's is another matter, and stays as it is.
_PROCESS_DATA_WATCHDOG_MS = 1000.0


class Segment:
    """The slaves behind the one interface that it is given."""

    def __init__(self, interface: str, timeout_s: float) -> None:
        try:
            import pysoem
        except ImportError as error:
            raise RigError(
                f"pysoem cannot be loaded ({error}). Install it: pip install pysoem; "
                "on Windows also Npcap, in WinPcap-compatible mode."
            ) from None
        self._soem: Any = pysoem
        self.version = str(pysoem.__version__)
        self._interface = interface
        self._timeout_us = round(timeout_s * 1e6)
        self._master = pysoem.Master()
        #: What `close` puts back, by position: PDO assignments, and EtherCAT's watchdog in ms.
        self._assignments: dict[tuple[int, int], list[int]] = {}
        self._watchdogs: dict[int, float] = {}
        try:
            self._master.open(interface)
        except (ConnectionError, ValueError):
            raise RigError(
                f"The interface {interface!r} cannot be opened. Check its name, and the right to raw sockets "
                "(root or CAP_NET_RAW on Linux, Npcap on Windows)."
            ) from None
        try:
            self._wait_for_frames(self._timeout_us)
            with self._failing("The segment did not start"):
                count = self._master.config_init()
            if count <= 0:
                raise RigError(
                    f"No EtherCAT slave answers on {interface}. Check the cable and the DUT's supply."
                )
        except BaseException:
            self._master.close()
            raise
        self.names = [str(slave.name) for slave in self._master.slaves]

    def _wait_for_frames(self, timeout_us: int) -> None:
        """By itself SOEM gives up on a frame after 2 ms, which a busy host overruns."""
        timeouts = getattr(getattr(self._soem, "settings", None), "timeouts", None)
        for name in ("ret", "safe", "eeprom", "tx_mailbox", "rx_mailbox") if timeouts else ():
            setattr(timeouts, name, timeout_us)

    @contextmanager
    def _failing(self, what: str) -> Iterator[None]:
        soem = self._soem
        errors = (soem.SdoError, soem.MailboxError, soem.PacketError, soem.WkcError, soem.EepromError)
        try:
            yield
        except (*errors, soem.ConfigMapError, soem.Emergency) as error:
            cause = getattr(error, "desc", None) or type(error).__name__
            raise RigError(f"{what}: {cause}. Check the rig file against the DUT's description.") from None

    def _slave(self, position: int) -> Any:
        if position >= len(self.names):
            everything = self.listing(range(len(self.names)))
            raise RigError(f"There is no slave at position {position} ({everything}). Correct `position`.")
        return self._master.slaves[position]

    def listing(self, positions: Iterable[int]) -> str:
        """Some slaves, for a message."""
        return ", ".join(f"{position}: {self.names[position]!r}" for position in positions)

    def identity(self, position: int) -> dict[str, str]:
        """What a slave's EEPROM says of it."""
        slave = self._slave(position)
        with self._failing("The EEPROM cannot be read"):
            serial = int.from_bytes(self._eeprom(slave, _SERIAL, 2), "little")
        numbers = {"Vendor ID": slave.man, "Product code": slave.id, "Revision": slave.rev}
        facts = {"EtherCAT name": self.names[position]} | {key: f"0x{n:08X}" for key, n in numbers.items()}
        return facts | ({"Serial number": str(serial)} if serial else {})

    def assign(self, position: int, assignments: Mapping[int, Sequence[int] | None]) -> None:
        """Choose PDOs, until `close`."""
        slave = self._slave(position)
        for index, pdos in assignments.items():
            if pdos is not None:
                with self._failing(f"The slave refused the PDO assignment 0x{index:04X}"):
                    subindices = range(1, slave.sdo_read(index, 0)[0] + 1)
                    before = [int.from_bytes(slave.sdo_read(index, each), "little") for each in subindices]
                    self._assignments[position, index] = before
                    _write_assignment(slave, index, pdos)

    def entries(self, position: int, assignment: int) -> list[Entry]:
        """One direction's mapping: from the object dictionary, or else from the EEPROM, as SOEM takes it."""
        slave = self._slave(position)

        def read(index: int, subindex: int) -> int:
            return int.from_bytes(slave.sdo_read(index, subindex), "little")

        with self._failing(f"The PDO mapping of slave {position} cannot be read"):
            if self._eeprom(slave, _MAILBOX_PROTOCOLS, 1)[0] & _COE:
                with suppress(self._soem.SdoError):
                    return assigned_entries(read, assignment)
            at = _CATEGORIES
            while at < _EEPROM_END and (head := self._eeprom(slave, at, 2))[:2] != b"\xff\xff":
                kind, words = int.from_bytes(head[:2], "little"), int.from_bytes(head[2:], "little")
                if kind == EEPROM_CATEGORIES[assignment]:
                    return eeprom_entries(self._eeprom(slave, at + 2, min(words, _EEPROM_END - at)))
                at += 2 + words
        return []

    def _eeprom(self, slave: Any, at: int, words: int) -> bytes:
        reads = (slave.eeprom_read(word, self._timeout_us) for word in range(at, at + words, 2))
        return b"".join(reads)[: 2 * words]

    def map(self, position: int) -> tuple[int, int]:
        """Lay out the process image, and return the octets of one slave's outputs and inputs."""
        with self._failing("The process data cannot be mapped"):
            self._master.config_map()
        slave = self._slave(position)
        return len(slave.output), len(slave.input)

    def start(self, position: int, outputs: bytes, cycle_s: float) -> None:
        """Lead the segment to OP. Slaves go there only while process data flow."""
        soem, master = self._soem, self._master
        if master.state_check(soem.SAFEOP_STATE, round(_OP_TIMEOUT_S * 1e6)) != soem.SAFEOP_STATE:
            raise RigError(self.trouble(position))
        for each, slave in enumerate(master.slaves):
            with suppress(AttributeError, soem.WkcError):
                self._watchdogs[each] = slave.get_watchdog("processdata")
                slave.set_watchdog("processdata", _PROCESS_DATA_WATCHDOG_MS)
        self.exchange(position, outputs)
        master.state = soem.OP_STATE
        master.write_state()
        for _ in range(round(_OP_TIMEOUT_S / cycle_s)):
            flows = self.exchange(position, outputs) is not None
            if (state := master.read_state()) == soem.OP_STATE and flows:
                return
            if not state or any(slave.state & soem.STATE_ERROR for slave in master.slaves):
                break
            time.sleep(cycle_s)
        raise RigError(self.trouble(position))

    def exchange(self, position: int, outputs: bytes) -> bytes | None:
        """One bus cycle. Returns a slave's inputs, or `None` unless every slave served the frame."""
        master, slave = self._master, self._master.slaves[position]
        # pysoem copies without looking at the length.
        if len(outputs) != len(slave.output):
            raise RigError(f"{len(outputs)} octets do not fit the slave's {len(slave.output)} of outputs.")
        slave.output = outputs
        master.send_processdata()
        counter = master.receive_processdata(self._timeout_us, release_gil=True)
        return bytes(slave.input) if counter == master.expected_wkc else None

    def trouble(self, position: int) -> str:
        """Why process data do not flow, as far as the slaves tell."""
        soem = self._soem
        # SOEM tries each request several times, and a cut cable answers none.
        self._timeout_us = min(self._timeout_us, _LAST_WORDS_US)
        self._wait_for_frames(self._timeout_us)
        if not self._master.read_state():
            return f"An EtherCAT slave on {self._interface} no longer answers. Check the cables and supplies."
        slaves = self._master.slaves
        position = next((p for p, slave in enumerate(slaves) if slave.al_status), position)
        state, code = slaves[position].state & 15, slaves[position].al_status
        why = f" with code 0x{code:04X} ({soem.al_status_code_to_string(code)})" if code else ""
        return (
            f"Slave {self.listing([position])} is in {_STATES.get(state, state)}{why}, and exchanges "
            "no process data. Check its supply and its PDO assignment."
        )

    def close(self) -> None:
        """Undo the set-up, take the slaves to INIT, and let go of the interface."""
        try:
            with suppress(RigError), self._failing("The set-up cannot be undone"):
                self._put_back()
            self._master.state = self._soem.INIT_STATE
            self._master.write_state()
        finally:
            self._master.close()

    def _put_back(self) -> None:
        """Both last until power-off, and the next master may rely on the slave's defaults."""
        master = self._master
        if not (self._assignments or self._watchdogs) or not master.read_state():
            return
        master.state = self._soem.PREOP_STATE
        master.write_state()
        master.state_check(self._soem.PREOP_STATE, self._timeout_us)
        for position, time_ms in self._watchdogs.items():
            master.slaves[position].set_watchdog("processdata", time_ms)
        for (position, index), pdos in self._assignments.items():
            _write_assignment(master.slaves[position], index, pdos)


def _write_assignment(slave: Any, index: int, pdos: Sequence[int]) -> None:
    slave.sdo_write(index, 0, b"\0")
    for subindex, pdo in enumerate(pdos, 1):
        slave.sdo_write(index, subindex, pdo.to_bytes(2, "little"))
    slave.sdo_write(index, 0, bytes([len(pdos)]))
