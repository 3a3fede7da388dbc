"""The bench's end of the connection, one PDU at a time: it leads the DUT to a state, then does as told."""

from collections import deque
from copy import copy
from statistics import median
from typing import NamedTuple

from busbench.drivers.fsoe_channel import Channel, Shown
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.fsoe.ends import Declared, End
from busbench.protocols.fsoe.engines import Engine, Master, Slave
from busbench.protocols.fsoe.pdu import DATA_COMMANDS, START, Chain, Code, Command, Pdu, data_length, reset
from busbench.protocols.fsoe.tables import EXPIRY, PARAMETER_CODES, Send, State
from busbench.traces import Source
from busbench.units import MS
from busbench_conformance.fsoe.limits import Watchdog
from busbench_conformance.fsoe.settings import PROCESS_DATA, FsoeSettings

ATTEMPTS = 3
UNDEFINED_COMMAND = 0xFE
#: Odd, so that both octets of the bench's session ID change each time and none comes again soon.
_SESSION_STEP = 0x3B9D
#: The history keeps a start-up and about this many cycles more.
_KEPT_CYCLES = 20
#: A DUT that never falls quiet must not hold up a test for ever.
_MOST_UNREAD = 200
_ORDER = list(State)


class Stage(NamedTuple):
    """A state of the DUT. `more` says whether octets of its data are still to go by; `None` takes either."""

    state: State
    more: bool | None = None

    @classmethod
    def of(cls, end: End) -> "Stage":
        """Where an end stands. In a sound start-up the other end has moved the same octets."""
        return cls(end.state, end.state not in (State.RESET, State.DATA) and end.octets_left() > 0)


IN_DATA = Stage(State.DATA)


class DerailedError(NotTestedError):
    """The DUT did not go along."""


class FaultyAnswerError(DerailedError):
    """The DUT took the bench's PDU, but its answer is faulty. The passive checks charge it with that."""


class Peer:
    """What the `peer` fixture gives. `due` is the sound PDU that would go next."""

    dut_party: str
    engine: Engine
    due: Pdu

    def __init__(self, channel: Channel, settings: FsoeSettings) -> None:
        self.channel, self.settings = channel, settings
        sends, receives = data_length(channel.sends), data_length(channel.receives)
        self.sends, self.receives = sends or 1, receives or 1
        self.chunk = min(self.sends, self.receives)
        self._lengths_fit = bool(sends), bool(receives)
        self.watchdog_ms = settings.declared().watchdog_ms or 0
        #: The DUT's last PDU and the bench's.
        self.shown = self.sent = Shown(b"", 0, 0)
        #: Where the DUT stands, and both sides' PDUs since this connection's first Connection PDU.
        self.stage = Stage(State.RESET)
        self.history: list[Pdu] = []
        self.next_session = 0x1234
        #: The longest that the bench's last PDU can have come after the DUT's.
        self.delay_ns = 0
        self._has_connected = False
        self._replies_ns: deque[int] = deque(maxlen=25)

    @property
    def watchdog(self) -> Watchdog:
        """The DUT's watchdog in this connection."""
        return Watchdog(self.settings, self.watchdog_ms, median(self._replies_ns or [0]))

    @property
    def patience_ns(self) -> float:
        """There is no deadline for an answer but the watchdog, so silence counts well after that."""
        return (2 * self.watchdog_ms + 50) * MS + 2 * (self.settings.watchdog_tolerance or 0) * 1e9

    @property
    def was_late(self) -> bool:
        """Whether the host was so late that the DUT's watchdog may have come first."""
        runs = self.dut_party == "master" or self.stage.state is State.DATA
        return self.was_blind or (runs and self.delay_ns > self.watchdog_ms * MS / 2)

    @property
    def was_blind(self) -> bool:
        """Whether frames paused so long before the DUT's last PDU that it may have replaced another."""
        return self.shown.latest_ns - self.shown.earliest_ns > self.watchdog_ms * MS / 2

    def send(self, pdu: Pdu, deliberate: bool = False) -> None:
        """Show a PDU. Everything that the bench sends goes through here."""
        if pdu.command == Command.PROCESS_DATA and PROCESS_DATA not in self.settings.allow:
            raise NotTestedError(f'needs allow = ["{PROCESS_DATA}"] in the rig file')
        before = self.shown
        self.sent = self.channel.send(pdu.encode(), deliberate)
        self.delay_ns = self.sent.latest_ns - before.earliest_ns

    def listen(self, timeout_ns: float) -> Pdu | None:
        """The DUT's next new PDU."""
        shown = self.channel.receive(timeout_ns)
        if shown is None:
            return None
        self.shown = shown
        if not self._lengths_fit[1]:
            raise NotTestedError(f"no safety PDU is {len(shown.raw)} octets long, as the DUT's is")
        return Pdu.parse(shown.raw)

    def exchange(self, pdu: Pdu, deliberate: bool = False) -> Pdu | None:
        """Show a PDU, and return the answer."""
        self.send(pdu, deliberate)
        answer = self.listen(self.patience_ns)
        if answer:
            self._replies_ns.append(max(0, self.shown.latest_ns - self.sent.earliest_ns))
        return answer

    def craft(
        self, command: int, data: bytes | None = None, conn_id: int | None = None, chain: Chain | None = None
    ) -> Pdu:
        """A PDU with right CRCs in the place of the due one; what is not given suits that command."""
        if data is None:
            data = self.due.data if command == self.due.command else b""
            if command == Command.PROCESS_DATA:
                data = bytes.fromhex(self.settings.process_data or "")
        if conn_id is None:
            bare = command in (Command.RESET, Command.SESSION)
            conn_id = 0 if bare else self.due.conn_id or self.settings.connection_id or 1
        return (chain or self.engine.chain).sign(command, data.ljust(self.sends, b"\0"), conn_id)[0]

    def new_reset(self) -> Pdu:
        """A sound Reset that differs from the PDU on show, so that it is an event."""
        plain = reset(Code.NONE, self.sends)
        return reset(Code.INVALID_CRC, self.sends) if plain.encode() == self.sent.raw else plain

    def new_session(self) -> int:
        """The bench's next session ID."""
        chosen, self.next_session = self.next_session, (self.next_session + _SESSION_STEP) & 0xFFFF
        return chosen

    def enter(self, stage: Stage, **setup: bytes) -> None:
        """Start a new connection and lead the DUT to a stage, which also proves it alive.

        `setup` replaces a bench master's `conn_data` or `safe_para`.
        """
        if not self._lengths_fit[0]:
            raise NotTestedError(f"no safety PDU is {self.channel.sends} octets long, as the bench's must be")
        for _ in range(ATTEMPTS):
            try:
                self._settle()
                self.history = []
                self._begin(stage, setup)
                while self.stage.state is not stage.state or stage.more not in (None, self.stage.more):
                    if _ORDER.index(self.stage.state) > _ORDER.index(stage.state):
                        raise NotApplicableError(f"with this DUT, one PDU holds all {stage.state.value} data")
                    self.step()
            except DerailedError as error:
                why = error
            else:
                return
        raise NotTestedError(f"the DUT did not reach state {stage.state.value}: {why}")

    def step(self, live: bool = False) -> None:
        """One sound cycle. With `live`, the bench's next PDU is ProcessData."""
        sent = self.due
        answer = self.exchange(sent)
        if answer is None:
            raise DerailedError(f"it did not answer {sent.label}")
        self.engine.data_command = Command.PROCESS_DATA if live else Command.FAIL_SAFE_DATA
        self._accept(answer, sent)
        if self.engine.end.sequence < _KEPT_CYCLES + len(self.engine.end.safe_para):
            self.history += [pdu for pdu in (sent, answer) if pdu.command != Command.SESSION]

    def revise(self) -> None:
        """Make the due PDU of a start-up again, after the engine was given other values."""
        end, row, cause = self._before
        self.engine.end = copy(end)
        self.due = self.engine.fire(row, cause, 0) or self.due

    def confirm_settings(self) -> None:
        """Make sure that a slave takes the rig file's address and parameters, before others are tried."""
        if self.dut_party == "device" and not self._has_connected:
            self.enter(IN_DATA)
            self._has_connected = True

    def mend(self, answer: Pdu | None) -> str:
        """What to check in the rig file, if a slave that is set up otherwise would answer so."""
        if answer is None or answer.command != Command.RESET or self.dut_party == "master":
            return ""
        if answer.data[0] == Code.INVALID_ADDRESS:
            return "; check `address`"
        counts = answer.data[0] == Code.INVALID_CMD and self.stage.state is State.PARAMETER
        return "; check `watchdog` and `application_parameters`" * (
            counts or answer.data[0] in PARAMETER_CODES
        )

    def make_safe(self) -> None:
        """Take back live data. Otherwise they would stand until the DUT's watchdog expires."""
        if self.sent.raw[:1] == bytes([Command.PROCESS_DATA]):
            self.exchange(self.new_reset())

    def _settle(self) -> Pdu | None:
        """Let answers that are on their way come, lest each later one be taken for the answer to the next."""
        quiet_ns = min(self.watchdog_ms * MS / 4, 3 * self.watchdog.reply_ns or float("inf"))
        last = None
        for _ in range(_MOST_UNREAD):
            if not (answer := self.listen(quiet_ns)):
                break
            last = answer
        return last

    def _accept(self, answer: Pdu, sent: Pdu) -> None:
        engine = self.engine
        end = engine.end if answer.command in DATA_COMMANDS else copy(engine.end)
        state = end.state
        row = end.possible(answer)[0]
        if row.send in (Send.RESET, Send.NOTHING) or (
            row.send is Send.NEW_SESSION and state is not State.RESET
        ):
            if answer.command != Command.RESET and (refusal := row if row.codes else end.row_on(EXPIRY)):
                self.send(reset(refusal.codes[0], self.sends))
            told = f"it answered {sent.label} with {answer.label}"
            if row.codes and answer.command != Command.RESET:
                raise FaultyAnswerError(f"{told}, which the bench must refuse")
            raise DerailedError(told + self.mend(answer))
        before = Stage.of(end)
        self._before = end, row, answer
        self.due = engine.fire(row, answer, 0) or self.due
        self.stage = self._stage(before)

    def _begin(self, stage: Stage, setup: dict[str, bytes]) -> None:
        raise NotImplementedError

    def _stage(self, before: Stage) -> Stage:
        raise NotImplementedError

    def _equip(self, engine: Engine) -> None:
        self.engine = engine
        engine.data = bytes.fromhex(self.settings.process_data or "").ljust(self.sends, b"\0")


class BenchMaster(Peer):
    """For a slave under test."""

    dut_party = "device"
    engine: Master

    def __init__(self, channel: Channel, settings: FsoeSettings) -> None:
        super().__init__(channel, settings)
        channel.role = Source.MASTER

    def _begin(self, stage: Stage, setup: dict[str, bytes]) -> None:
        if not self._reset(setup) and stage.state is State.RESET:
            # It showed its acknowledgement already, which is no sign of life.
            self.step()
            self._reset(setup)

    def _reset(self, setup: dict[str, bytes]) -> bool:
        conn_id = self.settings.connection_id or 1
        self._equip(Master(self.sends, self.receives, self.new_session, conn_id, self.settings.declared()))
        self.engine.conn_data = setup.get("conn_data", self.engine.conn_data)
        self.engine.safe_para = setup.get("safe_para", self.engine.safe_para)
        asked, acknowledgement, before = self.new_reset(), reset(Code.NONE, self.receives), self.shown
        if self.shown.raw != acknowledgement.encode():
            answer = self.exchange(asked)
            # An expiry or a late answer may cross the Reset.
            for _ in range(ATTEMPTS):
                answer = self.listen(self.watchdog_ms * MS) if answer not in (None, acknowledgement) else None
        elif self.sent.raw[:1] != bytes([Command.RESET]):
            # No change can come, so wait as the master's row RESET_WD does.
            self.send(asked)
            self.listen(self.watchdog_ms * MS)
        if self.shown.raw[:1] != bytes([Command.RESET]):
            raise DerailedError("it did not answer Reset")
        self._accept(acknowledgement, asked)
        return self.shown is not before

    def _stage(self, before: Stage) -> Stage:
        return before


class BenchSlave(Peer):
    """For a master under test. It takes any address and parameters; the passive checks judge those."""

    dut_party = "master"

    def __init__(self, channel: Channel, settings: FsoeSettings) -> None:
        super().__init__(channel, settings)
        channel.role = Source.DEVICE

    def _begin(self, stage: Stage, setup: dict[str, bytes]) -> None:
        self._equip(Slave(self.sends, self.receives, self.new_session, Declared()))
        asked = self.new_reset()
        answer = self.exchange(asked)
        for _ in range(2 * ATTEMPTS):
            if answer is None or (answer.command == Command.SESSION and START.check(answer)):
                break
            is_reset = answer.command == Command.RESET
            answer = self.exchange(self.new_reset()) if is_reset else self.listen(self.patience_ns)
            answer = self._settle() or answer
        if answer is None or answer.command != Command.SESSION:
            raise DerailedError("it did not begin a session")
        self._accept(answer, asked)
        if stage.state is State.RESET:
            answer = self.exchange(self.craft(UNDEFINED_COMMAND), deliberate=True)
            if answer is None or answer.command != Command.RESET or not answer.data[0]:
                raise DerailedError("it did not refuse an undefined command")
            self.stage = Stage(State.RESET)

    def _stage(self, before: Stage) -> Stage:
        return Stage.of(self.engine.end)
