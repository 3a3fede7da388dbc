"""From a capture and the settings to the decoded traffic of each protocol."""

from dataclasses import replace

from busbench.captures.channels import active_channels, sampled
from busbench.errors import InputError
from busbench.lines.stream import TXD, Stream, read_stream
from busbench.protocols.siemens.ascii import Criterion
from busbench.protocols.siemens.decoder import AsciiTraffic, LinkTraffic, add_jobs, decode_ascii, decode_link
from busbench.traces import Capture, Source
from busbench_conformance.siemens.settings import DEFAULT_FRAMING, AsciiSettings, LinkSettings, PtpSettings


def lone_sender(settings: PtpSettings) -> Source:
    """Whose characters a capture holds that names no sender."""
    return Source.MASTER if settings.dut == "master" else Source.DEVICE


def _stream(capture: Capture, settings: PtpSettings) -> Stream:
    if not sampled(capture):
        return read_stream(capture, settings, framing=DEFAULT_FRAMING)
    if not (settings.channel or settings.master_channel or settings.device_channel):
        settings = _with_channels(capture, settings)
    try:
        return read_stream(capture, settings, source=lone_sender(settings))
    except InputError as error:
        if "several channels" not in str(error):
            raise
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{cause}\nName both directions with --set master_channel=NAME --set device_channel=NAME, "
            "or one with --set channel=NAME."
        ) from None


def _with_channels(capture: Capture, settings: PtpSettings) -> PtpSettings:
    """Two channels that are named after the parties, or of which `master_source` names one."""
    names = [trace.name for trace in active_channels(capture)]
    wanted = (settings.master_source or "master").casefold()
    masters = [name for name in names if name.casefold() == wanted]
    if len(names) != 2 or len(masters) != 1 or (TXD in names and not settings.master_source):
        return settings
    device = names[1 - names.index(masters[0])]
    return settings.model_copy(update={"master_channel": masters[0], "device_channel": device})


def read_link(capture: Capture, settings: LinkSettings) -> LinkTraffic:
    """3964(R)."""
    traffic = decode_link(
        _stream(capture, settings), settings.expected, lone_sender(settings), settings.one_sided
    )
    return replace(traffic, live=bool(capture.protocol))


def read_rk512(capture: Capture, settings: LinkSettings) -> LinkTraffic:
    """RK 512."""
    return add_jobs(read_link(capture, settings))


def read_ascii(capture: Capture, settings: AsciiSettings, length: int | None = None) -> AsciiTraffic:
    """`length` is that of the frames that were sent, where a test knows it."""
    live = bool(capture.protocol)
    # A run's tests send jobs of any length; elsewhere, frames fit the receiver.
    if not live and settings.end_criterion is Criterion.LENGTH:
        length = length or settings.send_length or settings.fixed_length
    stream = _stream(capture, settings)
    traffic = decode_ascii(stream, settings.parameters, lone_sender(settings), length or settings.send_length)
    return replace(traffic, live=live)
