"""What a DUT declares. The defaults are those of the CPU 31xC."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from busbench.framing import Framing
from busbench.lines.stream import LineSettings
from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.ascii import AsciiParameters, Criterion, SendMode
from busbench.protocols.siemens.block import MAX_LENGTH
from busbench.protocols.siemens.exchanges import Expected
from busbench.protocols.siemens.rk512 import Area
from busbench.settings import ANY_CASE, COMMA_LIST, Amps, Integer, Seconds
from busbench.units import MS, SECOND, hex_text

DEFAULT_RATE = 9600.0
DEFAULT_FRAMING = Framing(8, "E", 1)


def _with_unit(given: object) -> object:
    # The manual counts in milliseconds and the bench in seconds, so a bare number would be misread.
    if str(given).strip().isdigit():
        raise ValueError(f'give the unit, such as "{given}ms"')
    return given


def _hex(given: str) -> str:
    try:
        data = bytes.fromhex(re.sub(r"0x|[h,:]", " ", given.lower()))
    except ValueError:
        data = b""
    if not 1 <= len(data) <= MAX_LENGTH:
        raise ValueError(f"'{given:.40}' is not 1 to {MAX_LENGTH} octets in hex; write it like \"0D 0A\"")
    return hex_text(data)


def _as_text(given: object) -> object:
    if isinstance(given, int):
        raise ValueError('write octets as text in hex, like "0D 0A"')
    return given


def _number(given: object) -> object:
    return int(given) if isinstance(given, str) and given.strip().isdigit() else given


class Region(NamedTuple):
    """Bytes `start` to `stop - 1` of an area. `block` is 0 outside blocks."""

    area: Area
    block: int
    start: int
    stop: int

    @classmethod
    def parse(cls, text: str) -> "Region":
        """Read `DB10:0-399`, or `M:128` for the first 128 bytes."""
        form = r"(?:(DB|DX)\s*(\d{1,3})|([MEAZT]))\s*:\s*(?:(\d{1,5})\s*-\s*)?(\d{1,5})"
        if not (match := re.fullmatch(form, text.strip().upper())) or int(match[2] or 0) > 255:
            raise ValueError(f"'{text:.40}' is no area; write it like DB10:400, M:128 or DB10:20-319")
        start, stop = (int(match[4]), int(match[5]) + 1) if match[4] else (0, int(match[5]))
        if stop <= start:
            raise ValueError(f"'{text}' holds no byte")
        return cls(Area[match[1] or match[3]], int(match[2] or 0), start, stop)

    @property
    def size(self) -> int:
        """In bytes."""
        return self.stop - self.start

    def job(self, fetch: bool, length: int, offset: int = 0) -> rk512.Job:
        """A job on some of its bytes."""
        start = self.start + offset
        address = start // 2 if self.area in (Area.Z, Area.T) else start
        return rk512.Job(fetch, self.area, self.block, address, length)


def _whole_area(text: str) -> str:
    if Region.parse(text).start:
        raise ValueError(f"'{text}': give the size of the whole area in bytes, like DB10:400")
    return text


def _writable(text: str) -> str:
    region = Region.parse(text)
    if region.area not in rk512.BLOCKS or region.start % 2 or region.size % 2 or region.start > 510:
        raise ValueError(
            f"'{text}': SEND reaches whole words of a block from byte 0 to 510, like DB10:20-319"
        )
    return text


def _flag(text: str) -> str:
    if not (match := re.fullmatch(r"M?(\d{1,3})\.([0-7])", text.strip().upper())) or int(match[1]) > 254:
        raise ValueError(
            f"'{text:.40}' is no coordination flag; write it like \"100.6\", with a byte up to 254"
        )
    return f"{match[1]}.{match[2]}"


Timer = Annotated[Seconds, BeforeValidator(_with_unit), Field(gt=0, le=65.535)]
Attempts = Annotated[Integer, Field(ge=1, le=255)]
Length = Annotated[Integer, Field(ge=1, le=MAX_LENGTH)]
Code = Annotated[Integer, Field(ge=0, le=255)]
Hex = Annotated[str, BeforeValidator(_as_text), AfterValidator(_hex)]


def nanoseconds(seconds: float) -> int:
    """A setting as the engines take it."""
    return round(seconds * SECOND)


class PtpSettings(LineSettings):
    """The settings of all three protocols."""

    #: The longest frame that the DUT takes.
    max_length: Length = MAX_LENGTH
    #: False for a DUT that has no Siemens STATUS.
    reports_status: bool = True
    #: The DUT sends by itself, at least this often.
    sends_every: Timer | None = None
    #: A frame that makes the DUT send one.
    request: Hex | None = None
    #: The frames that the receive buffer holds; without it, the whole buffer is used.
    buffer_frames: Annotated[Integer, Field(ge=1, le=10)] | None = None
    buffer_overwrite: bool = False
    buffer_clears_at_start: bool = False
    #: The longest time from power-up or restart until the interface works.
    ready_time: Annotated[Seconds, Field(gt=0, le=600)] = 15.0
    #: The current limit of a programmable supply.
    current_limit: Amps = 1.0

    @property
    def line_rate(self) -> float:
        """The rate at which the bench speaks."""
        return self.rate or DEFAULT_RATE

    @property
    def line_framing(self) -> Framing:
        """The format in which the bench speaks."""
        return Framing.parse(self.framing) if self.framing else DEFAULT_FRAMING


class LinkSettings(PtpSettings):
    """3964(R). Without `bcc` it is 3964."""

    bcc: bool = True
    character_delay: Timer = 0.22
    #: Without it, 2 s; 550 ms for 3964.
    acknowledgement_delay: Timer | None = None
    block_wait: Timer = 4.0
    buffer_wait: Timer = 0.4
    connection_attempts: Attempts = 6
    transmission_attempts: Attempts = 6
    #: The DUT's, or else the master's. Without it, a conflict is judged by what the station does.
    priority: Annotated[Literal["high", "low"], ANY_CASE] | None = None
    #: A block that does the DUT no harm.
    probe: Hex = "30 31 32"
    #: Whether a log with one sender lacks the other's characters, or the other was silent.
    one_sided: bool | None = None

    @property
    def expected(self) -> Expected:
        """The timers and counts."""
        delay_ns = nanoseconds(self.acknowledgement_delay or (2.0 if self.bcc else 0.55))
        return Expected(
            bcc=self.bcc,
            character_delay_ns=nanoseconds(self.character_delay),
            acknowledgement_delay_ns=delay_ns,
            # The text gives 550 ms for 3964, and the flow chart 500 ms.
            least_acknowledgement_ns=delay_ns if self.acknowledgement_delay or self.bcc else 500 * MS,
            block_wait_ns=nanoseconds(self.block_wait),
            buffer_wait_ns=nanoseconds(self.buffer_wait),
            connection_attempts=self.connection_attempts,
            transmission_attempts=self.transmission_attempts,
            high_priority=self.priority != "low",
            max_length=self.max_length,
        )


class Rk512Settings(LinkSettings):
    """RK 512."""

    #: Without it, a response may take 20 s, and a time-out may come after 10 s.
    response_time: Timer | None = None
    #: What the DUT serves, each with its whole size.
    areas: Annotated[tuple[Annotated[str, AfterValidator(_whole_area)], ...], COMMA_LIST] = ()
    #: The only bytes that the bench writes. It puts them back.
    writable: Annotated[str, AfterValidator(_writable)] | None = None
    #: A coordination flag that the bench may set.
    flag: Annotated[str, AfterValidator(_flag)] | None = None
    #: A data block that the DUT does not have.
    missing_block: Code | None = None
    #: The CPU number in the bench's commands; 0 for none.
    cpu: Annotated[Integer, Field(ge=0, le=4)] = 0
    #: False for a DUT that takes no command while its own is unanswered.
    interleaves: bool = True

    @model_validator(mode="after")
    def _eight_bits(self) -> Self:
        if self.line_framing.data_bits != 8:
            raise ValueError("framing: RK 512 needs 8 data bits, such as 8E1")
        return self

    @property
    def response_ns(self) -> int:
        """The longest monitoring time."""
        return nanoseconds(self.response_time or 20.0)

    @property
    def least_response_ns(self) -> int:
        """The shortest: the flow charts give 10 s where the text gives 20 s."""
        return nanoseconds(self.response_time or 10.0)

    @property
    def regions(self) -> list[Region]:
        """`areas`."""
        return [Region.parse(text) for text in self.areas]

    @property
    def flag_bit(self) -> tuple[int, int] | None:
        """`flag`, as byte and bit."""
        return (int(self.flag[:-2]), int(self.flag[-1])) if self.flag else None


class AsciiSettings(PtpSettings):
    """The ASCII driver."""

    wires: Annotated[Literal[2, 4], BeforeValidator(_number)] = 4
    end_criterion: Annotated[Criterion, ANY_CASE] = Criterion.DELAY
    character_delay: Timer = 0.004
    fixed_length: Length = MAX_LENGTH
    #: Under the criterion `length`: whether it pauses between the frames that it sends.
    pause: bool = True
    end_characters: Hex = "03"
    check_bytes: Annotated[Integer, Field(ge=0, le=2)] = 0
    send_mode: Annotated[SendMode, ANY_CASE] = SendMode.UP_TO_END
    #: The length on the line of every frame that is sent, where they all have one.
    send_length: Length | None = None
    flow_control: bool = False
    xon: Code = 0x11
    xoff: Code = 0x13
    xon_wait: Timer = 20.0
    #: Whether frames that come while the CPU is in STOP are stored.
    stores_in_stop: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(bytes.fromhex(self.end_characters)) > 2:
            raise ValueError("end_characters: there are one or two")
        if self.flow_control and self.wires == 2:
            raise ValueError("flow_control: XON/XOFF needs four wires")
        if self.xon == self.xoff:
            raise ValueError("xoff: it must differ from xon")
        return self

    @property
    def parameters(self) -> AsciiParameters:
        """As the engine and the decoder take them."""
        return AsciiParameters(
            criterion=self.end_criterion,
            character_delay_ns=nanoseconds(self.character_delay),
            fixed_length=self.fixed_length,
            pause=self.pause,
            end=bytes.fromhex(self.end_characters),
            check_bytes=self.check_bytes,
            send_mode=self.send_mode,
            flow_control=self.flow_control,
            xon=self.xon,
            xoff=self.xoff,
            xon_wait_ns=nanoseconds(self.xon_wait),
            max_length=self.max_length,
        )
