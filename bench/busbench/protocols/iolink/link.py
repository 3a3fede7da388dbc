"""The state that both ends of a link keep, and that a listener can follow from the M-sequences."""

from dataclasses import dataclass, field

from busbench.protocols.iolink import pages
from busbench.protocols.iolink.codec import TYPE_0, Channel, Layout, Reply, Request
from busbench.protocols.iolink.pages import Address, Phase

_LAYOUT_OCTETS = (Address.CAPABILITY, Address.PROCESS_DATA_IN, Address.PROCESS_DATA_OUT)


@dataclass
class Link:
    """`phase` is `None` for a listener who joined in mid-stream. `page` holds the octets that are known."""

    phase: Phase | None = Phase.STARTUP
    page: dict[int, int] = field(default_factory=dict)

    @property
    def layout(self) -> Layout | None:
        """The layout of the next M-sequence, if it is known."""
        return self.layout_in(self.phase)

    def layout_in(self, phase: Phase | None) -> Layout | None:
        """The layout of a phase, if it is known."""
        if phase is Phase.STARTUP:
            return TYPE_0
        if phase is Phase.PREOPERATE and Address.CAPABILITY in self.page:
            return pages.preoperate_layout(self.page[Address.CAPABILITY])
        if phase is Phase.OPERATE and all(address in self.page for address in _LAYOUT_OCTETS):
            return pages.operate_layout(*(self.page[address] for address in _LAYOUT_OCTETS))
        return None

    @property
    def recovery_bits(self) -> int | None:
        """T_initcyc after a message that is sent now; `None` in OPERATE, or if it is not known."""
        if self.phase is Phase.PREOPERATE and Address.CAPABILITY in self.page:
            return pages.preoperate_recovery_bits(self.page[Address.CAPABILITY])
        return pages.STARTUP_RECOVERY_BITS if self.phase is Phase.STARTUP else None

    @property
    def cycle_ns(self) -> int | None:
        """The MasterCycleTime that was written."""
        return pages.cycle_time_ns(self.page.get(Address.MASTER_CYCLE_TIME, 0)) or None

    def number(self, address: int, length: int) -> int | None:
        """A parameter of several octets, if all are known."""
        octets = [self.page.get(address + offset, -1) for offset in range(length)]
        return None if -1 in octets else int.from_bytes(bytes(octets))

    def follow(self, request: Request, reply: Reply) -> None:
        """Take in a sound M-sequence."""
        if request.channel is not Channel.PAGE:
            return
        if request.address != Address.MASTER_COMMAND:
            if request.read:
                self.page[request.address] = reply.od[0]
            elif request.address == Address.MASTER_CYCLE_TIME:
                self.page[request.address] = request.od[0]
        elif not request.read:
            # A listener who does not know the phase learns it from the command.
            starts = [self.phase] if self.phase else list(Phase)
            moves = (pages.PHASE_AFTER.get((start, request.od[0])) for start in starts)
            self.phase = next(filter(None, moves), self.phase)
