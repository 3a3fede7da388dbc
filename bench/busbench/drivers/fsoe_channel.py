"""The ability to take one end of an FSoE connection, and what every channel that offers it shares."""

from typing import NamedTuple

from busbench.drivers.equipment import Ability, Equipment
from busbench.traces import Capture, Clock, Octets, Row, Source


class Shown(NamedTuple):
    """A PDU that first stood in the process image between these times."""

    raw: bytes
    earliest_ns: int
    latest_ns: int


class Channel(Equipment):
    """A place in the process data for the bench's PDU, and one for the DUT's. Both repeat until changed."""

    #: The octets of the bench's PDU and of the DUT's.
    sends: int
    receives: int
    #: Octets of the DUT's outputs that no safety PDU takes.
    standard_octets = 0
    clock: Clock

    def __init__(self) -> None:
        #: The part that the bench plays, which the evidence must state.
        self.role = Source.MASTER
        #: What the DUT says of itself.
        self.dut: dict[str, str] = {}
        self._log: list[tuple[Shown, bool, bool]] = []
        self._judged = 0

    def send(self, raw: bytes, deliberate: bool = False) -> Shown:
        """Show this PDU from now on, and return once it has reached the DUT."""
        raise NotImplementedError

    def receive(self, timeout_ns: float) -> Shown | None:
        """The DUT's next new PDU. `None` proves that it showed none for that long."""
        raise NotImplementedError

    def set_standard(self, data: bytes) -> None:
        """Write the outputs that no safety PDU takes."""
        raise NotImplementedError

    def note(self, shown: Shown, own: bool, deliberate: bool = False) -> None:
        """Keep a new PDU of either side as evidence."""
        self._log.append((shown, own, deliberate))

    def take_evidence(self) -> list[Capture]:
        if len(self._log) == self._judged:
            return []
        other = Source.DEVICE if self.role is Source.MASTER else Source.MASTER
        rows = [
            Row(
                (early + late) // 2,
                self.role if own else other,
                raw,
                spread_ns=(late - early) / 2,
                deliberate=wrong,
            )
            for (raw, early, late), own, wrong in self._log
        ]
        # The PDUs on show start the next capture, which would otherwise begin with answers to nothing.
        last = {own: index for index, (_, own, _) in enumerate(self._log)}
        self._log = [self._log[index] for index in sorted(last.values())]
        self._judged = len(self._log)
        log = Octets.from_rows("safety PDUs", self.clock, rows)
        return [Capture(traces=(log,), settings={"complete_trace": True})]


CHANNEL: Ability[Channel] = Ability("fsoe-channel", "an EtherCAT master that reaches the DUT's safety PDUs")
