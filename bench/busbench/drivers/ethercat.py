"""The driver `pysoem`: the bench is the EtherCAT master, and keeps the cycle running in a thread."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Self

from pydantic import Field, model_validator

from busbench.drivers.equipment import Driver
from busbench.drivers.fsoe_channel import CHANNEL, Channel, Shown
from busbench.drivers.soem import Segment
from busbench.drivers.timer import Timer
from busbench.errors import InputError, RigError
from busbench.protocols.fsoe.mapping import INPUTS, OUTPUTS, Place, safety_places
from busbench.settings import Integer, Seconds, Table
from busbench.traces import Capture, Clock
from busbench.units import SECOND, format_quantity

_Offset = Annotated[Integer, Field(ge=0)]
_Length = Annotated[Integer, Field(ge=6)]
#: New PDUs that nobody has read; a DUT that babbles between tests must not fill memory.
_MOST_UNREAD = 10_000


class EtherCatConfig(Table):
    """Outputs and inputs are EtherCAT's: the bench writes the outputs, whichever FSoE role it plays."""

    #: The one network interface to open. There is no default.
    interface: Annotated[str, Field(min_length=1)]
    #: The DUT's place in the segment, from 0. Needed where several slaves map safety PDUs.
    position: _Offset | None = None
    #: Which of the DUT's safety connections, from 0, in the order of its mapping.
    connection: _Offset | None = None
    #: The PDUs in the DUT's own outputs and inputs, in octets, where its mapping does not show them.
    output_offset: _Offset | None = None
    output_length: _Length | None = None
    input_offset: _Offset | None = None
    input_length: _Length | None = None
    #: PDOs to assign first, where the DUT's default assignment has no safety PDU.
    output_pdos: list[Annotated[Integer, Field(ge=0x1600, le=0x17FF)]] | None = None
    input_pdos: list[Annotated[Integer, Field(ge=0x1A00, le=0x1BFF)]] | None = None
    cycle: Annotated[Seconds, Field(ge=100e-6, le=0.1)] = 1e-3
    #: How long a frame, or a run of bad working counters, may take before the rig counts as broken.
    timeout: Annotated[Seconds, Field(ge=0.01, le=60)] = 1.0

    @model_validator(mode="after")
    def _whole_places(self) -> Self:
        given = (self.output_offset, self.output_length, self.input_offset, self.input_length)
        if None in given and any(value is not None for value in given):
            raise ValueError(
                "give all of output_offset, output_length, input_offset and input_length, or none"
            )
        if self.position is None and (None not in given or self.output_pdos or self.input_pdos):
            raise ValueError("offsets and PDOs belong to one slave; add `position`")
        return self


class EtherCatChannel(Channel):
    """All other outputs of the segment stay 0."""

    abilities = frozenset({CHANNEL})
    clock = Clock("host; each PDU adds the span between two frames", 0.0, tolerance=100e-6)

    def __init__(self, config: EtherCatConfig, timer: Timer) -> None:
        super().__init__()
        self._config, self._timer = config, timer
        self._changed = threading.Condition()
        self._unread: deque[Shown] = deque(maxlen=_MOST_UNREAD)
        #: The PDU to be delivered, whether it is wrong on purpose, and then when it was.
        self._wanted: tuple[bytes, bool] | None = None
        self._delivered = Shown(b"", 0, 0)
        self._shown = b""
        #: When the last frame set out that came back well.
        self._asked_ns = timer.now_ns()
        self._failure = ""
        self._stopping = threading.Event()
        self._segment = Segment(config.interface, config.timeout)
        try:
            self._start()
        except BaseException:
            self._segment.close()
            raise
        self._thread = threading.Thread(target=self._cycle, name="ethercat-cycle", daemon=True)
        self._thread.start()

    def _start(self) -> None:
        config, segment = self._config, self._segment
        if config.position is not None:
            segment.assign(config.position, {OUTPUTS: config.output_pdos, INPUTS: config.input_pdos})
        self._position, self._out, self._in, taken = _locate(segment, config)
        sizes = segment.map(self._position)
        for place, size, name in zip((self._out, self._in), sizes, ("outputs", "inputs"), strict=True):
            if place.offset + place.length > size:
                raise RigError(
                    f"The slave has {size} octets of {name}, too few for a PDU of {place.length} "
                    f"at offset {place.offset}. Check the offsets and `position`."
                )
        self.sends, self.receives = self._out.length, self._in.length
        self._outputs = bytearray(sizes[0])
        safe = {index for offset, length in taken for index in range(offset, offset + length)}
        self._standard = [index for index in range(sizes[0]) if index not in safe]
        self.standard_octets = len(self._standard)
        self.dut = segment.identity(self._position)
        self.model = f"pysoem {segment.version} on {config.interface}"
        self.simulated = "busbench" in self.dut["EtherCAT name"]
        self.notes = (
            f"Slave {self._position}: PDUs of {self.sends} octets at output offset {self._out.offset} "
            f"and {self.receives} at input offset {self._in.offset}.",
            f"A PDU's time is known to one bus cycle, nominally {format_quantity(config.cycle, 's')}.",
        )
        segment.start(self._position, bytes(self._outputs), config.cycle)

    def send(self, raw: bytes, deliberate: bool = False) -> Shown:
        if len(raw) != self.sends:
            raise InputError(f"A PDU of {len(raw)} octets does not fit the {self.sends} that are mapped.")
        with self._changed:
            self._wanted = (raw, deliberate)
            self._wait(lambda: self._wanted is None)
            return self._delivered

    def receive(self, timeout_ns: float) -> Shown | None:
        until_ns = self._timer.now_ns() + timeout_ns
        with self._changed:
            # Silence is proven by a frame that set out after the deadline, however late the host is.
            self._wait(lambda: bool(self._unread) or self._asked_ns >= until_ns)
            return self._unread.popleft() if self._unread else None

    def set_standard(self, data: bytes) -> None:
        with self._changed:
            for index, octet in zip(self._standard, data, strict=True):
                self._outputs[index] = octet

    def take_evidence(self) -> list[Capture]:
        with self._changed:
            return super().take_evidence()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._segment.close()

    def _wait(self, done: Callable[[], bool]) -> None:
        # In slices, because Ctrl-C cannot break an endless wait on Windows.
        while not self._changed.wait_for(lambda: done() or bool(self._failure), 0.2):
            pass
        if self._failure:
            raise RigError(self._failure)

    def _cycle(self) -> None:
        try:
            self._keep_cycling()
        except Exception as error:
            self._failure = str(error) if isinstance(error, RigError) else f"pysoem failed: {error!r}"
        with self._changed:
            self._failure = self._failure or "The EtherCAT master is closed."
            self._changed.notify_all()
        with suppress(Exception):
            self._segment.exchange(self._position, bytes(len(self._outputs)))

    def _keep_cycling(self) -> None:
        config, timer = self._config, self._timer
        first_try_ns = bad_since_ns = None
        while not self._stopping.is_set():
            with self._changed:
                wanted = self._wanted
                if wanted:
                    self._outputs[self._out.offset : self._out.offset + self.sends] = wanted[0]
                outputs = bytes(self._outputs)
            asked_ns = timer.now_ns()
            first_try_ns = (first_try_ns or asked_ns) if wanted else None
            inputs = self._segment.exchange(self._position, outputs)
            back_ns = timer.now_ns()
            if inputs is None:
                # Counted from the first bad frame's end, so that a stalled host alone breaks nothing.
                bad_since_ns = bad_since_ns or back_ns
                if asked_ns - bad_since_ns > config.timeout * SECOND:
                    raise RigError(self._segment.trouble(self._position))
            else:
                sent = (Shown(wanted[0], first_try_ns or asked_ns, back_ns), wanted[1]) if wanted else None
                self._account(inputs[self._in.offset :][: self.receives], sent, asked_ns, back_ns)
                first_try_ns = bad_since_ns = None
            timer.sleep(asked_ns + config.cycle * SECOND - timer.now_ns())

    def _account(self, raw: bytes, sent: tuple[Shown, bool] | None, asked_ns: int, back_ns: int) -> None:
        with self._changed:
            # The inputs of a frame are older than the outputs that it brings.
            if raw != self._shown:
                self._shown = raw
                self._unread.append(Shown(raw, self._asked_ns, back_ns))
                self.note(self._unread[-1], own=False)
            if sent:
                self._delivered = sent[0]
                self.note(sent[0], own=True, deliberate=sent[1])
                if self._wanted == (sent[0].raw, sent[1]):
                    self._wanted = None
            self._asked_ns = asked_ns
            self._changed.notify_all()


def _locate(segment: Segment, config: EtherCatConfig) -> tuple[int, Place, Place, list[Place]]:
    """The DUT's position, its PDUs in the outputs and inputs, and all safety PDUs among its outputs."""
    if config.position is not None and config.output_length and config.input_length:
        out = Place(config.output_offset or 0, config.output_length)
        return config.position, out, Place(config.input_offset or 0, config.input_length), [out]
    positions = range(len(segment.names)) if config.position is None else [config.position]
    mapped = {p: [safety_places(segment.entries(p, way)) for way in (OUTPUTS, INPUTS)] for p in positions}
    safe = [position for position, both in mapped.items() if all(both)]
    if not safe:
        raise RigError(
            f"No PDO mapping shows a safety PDU ({segment.listing(positions)}). Give `position` with "
            "output_pdos and input_pdos, or with the PDUs' offsets and lengths."
        )
    if len(safe) > 1:
        raise RigError(
            f"Several slaves map safety PDUs ({segment.listing(safe)}). Name the DUT's `position`."
        )
    outputs, inputs = mapped[safe[0]]
    count, chosen = min(len(outputs), len(inputs)), config.connection or 0
    if chosen >= count or (config.connection is None and count > 1):
        raise RigError(
            f"The slave maps {count} safety connection(s). Give `connection`, from 0 to {count - 1}."
        )
    return safe[0], outputs[chosen], inputs[chosen], outputs


DRIVERS = [Driver("pysoem", EtherCatConfig, EtherCatChannel, frozenset({CHANNEL}))]
