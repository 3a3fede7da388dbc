"""A device's application, as far as ISDUs reach it."""

from collections.abc import Container
from dataclasses import dataclass

from busbench.protocols.iolink.isdu import SYSTEM_COMMAND, ErrorType, IsduReply, IsduRequest


@dataclass
class Parameter:
    """One Index. `lengths` are those that a write may have; without any it is read-only."""

    value: bytes
    lengths: range = range(0)
    readable: bool = True


class Parameters:
    """Serves reads and writes, with the checks of Table 95."""

    def __init__(self, objects: dict[int, Parameter], commands: Container[int] = ()) -> None:
        self.objects = objects
        #: The SystemCommand values that are implemented.
        self.commands = commands

    def serve(self, request: IsduRequest) -> IsduReply:
        """Carry out a request."""
        if error := self.refusal(request):
            return IsduReply(error=error)
        parameter = self.objects[request.index]
        if request.data is None:
            return IsduReply(parameter.value)
        parameter.value = request.data
        return IsduReply()

    def refusal(self, request: IsduRequest) -> int | None:
        """The ErrorType that a request earns, if any."""
        parameter = self.objects.get(request.index)
        if parameter is None:
            return ErrorType.IDX_NOTAVAIL
        if request.subindex:
            return ErrorType.SUBIDX_NOTAVAIL
        if request.data is None:
            return None if parameter.readable else ErrorType.ACCESS_DENIED
        if not parameter.lengths:
            return ErrorType.ACCESS_DENIED
        if len(request.data) not in parameter.lengths:
            too_long = len(request.data) > parameter.lengths[-1]
            return ErrorType.VAL_LENOVRRUN if too_long else ErrorType.VAL_LENUNDRUN
        if request.index == SYSTEM_COMMAND and request.data[0] not in self.commands:
            return ErrorType.FUNC_NOTAVAIL
        return None
