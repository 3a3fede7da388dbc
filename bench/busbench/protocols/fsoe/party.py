"""One end of a connection, as the monitor follows it."""

from dataclasses import dataclass, field

from busbench.protocols.fsoe.ends import End
from busbench.protocols.fsoe.messages import Message
from busbench.protocols.fsoe.tables import Send


@dataclass(eq=False)
class Party:
    """What the monitor knows of one end."""

    end: End
    watchdog_ms: int | None
    #: Whether `end` is where the party really stands.
    known: bool = False
    #: Its last PDU, from its first with a valid command on. That first one may have stood for long.
    last: Message | None = None
    first: Message | None = None
    #: The peer's PDUs that it has not answered.
    pending: list[Message] = field(default_factory=list)

    def is_fresh(self, cause: Message) -> bool:
        """Whether the PDU came after this party's last, so that the two cannot have crossed."""
        return self.last is None or cause.index > self.last.index

    @property
    def prompt(self) -> Message | None:
        """The PDU that it should answer now."""
        return self.pending[-1] if self.pending and self.is_fresh(self.pending[-1]) else None

    @property
    def may_have_stayed(self) -> bool:
        """SESSION_STAY2 restarts the master's watchdog unseen, and stacks differ in what they do next."""
        return any(self.end.possible(cause.pdu)[0].send is Send.NOTHING for cause in self.pending)
