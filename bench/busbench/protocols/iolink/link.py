"""The state that both ends of a link keep, and that a listener can follow from the M-sequences."""

from dataclasses import dataclass, field

from busbench.protocols.iolink import pages
from busbench.protocols.iolink.codec import TYPE_0, Channel, Layout, Reply, Request
from busbench.protocols.iolink.pages import Address, Phase

_LAYOUT_OCTETS = (Address.CAPABILITY, Address.PROCESS_DATA_IN, Address.PROCESS_DATA_OUT)


@dataclass
class Link:
    """`phase` is `None` for a listener who joined in mid-stream. `page` holds the octets that were seen."""

    phase: Phase | None = Phase.STARTUP
    page: dict[int, int] = field(default_factory=dict)
    #: What a profile says of the page and of the OPERATE layout. It counts where the page was not seen.
    declared: dict[int, int] = field(default_factory=dict)
    declared_layout: Layout | None = None
    #: TYPE_2_6 is sent without filling up its shorter side.
    unpadded: bool = False

    def octet(self, address: int) -> int | None:
        """An octet of the page, as seen or else as declared."""
        return self.page.get(address, self.declared.get(address))

    @property
    def is_legacy(self) -> bool:
        """Whether the device speaks protocol V1.0."""
        return self.octet(Address.REVISION_ID) == pages.REVISION_1_0

    @property
    def layout(self) -> Layout | None:
        """The layout of the next M-sequence, if it is known."""
        return self.layout_in(self.phase)

    def layout_in(self, phase: Phase | None) -> Layout | None:
        """The layout of a phase, if it is known."""
        if phase is Phase.STARTUP or phase is None:
            return TYPE_0 if phase else None
        capability, pd_in, pd_out = map(self.octet, _LAYOUT_OCTETS)
        if phase is Phase.PREOPERATE:
            return None if capability is None else pages.preoperate_layout(capability)
        if self.declared_layout and Address.CAPABILITY not in self.page:
            return self.declared_layout
        if capability is None or pd_in is None or pd_out is None:
            return None
        layout = pages.operate_layout(capability, pd_in, pd_out, self.octet(Address.REVISION_ID) or 0)
        short = self.unpadded and layout and layout.name == "TYPE_2_6"
        return pages.unpadded_layout(pd_in, pd_out) if short else layout

    @property
    def recovery_bits(self) -> int | None:
        """T_initcyc after a message that is sent now; `None` in OPERATE, or if it is not known."""
        if self.phase is Phase.PREOPERATE and (capability := self.octet(Address.CAPABILITY)) is not None:
            return pages.preoperate_recovery_bits(capability)
        return pages.STARTUP_RECOVERY_BITS if self.phase is Phase.STARTUP else None

    @property
    def cycle_ns(self) -> int | None:
        """The MasterCycleTime that was written."""
        return pages.cycle_time_ns(self.octet(Address.MASTER_CYCLE_TIME) or 0) or None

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
