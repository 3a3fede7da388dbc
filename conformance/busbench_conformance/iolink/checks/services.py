"""IOL-ERR-001, and what the device says of itself."""

from busbench.model.judge import Judge
from busbench.model.requirements import DEVICE
from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.pages import Address
from busbench_conformance.iolink.settings import IoLinkSettings

_NAMES = {
    isdu.VENDOR_NAME: "VendorName",
    isdu.PRODUCT_NAME: "ProductName",
    isdu.SERIAL_NUMBER: "SerialNumber",
}


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    for name, address, length in (("VendorID", Address.VENDOR_ID, 2), ("DeviceID", Address.DEVICE_ID, 3)):
        if (number := traffic.link.number(address, length)) is not None:
            judge.identify(DEVICE, {name: f"0x{number:0{2 * length}X}"})
    for transfer in traffic.transfers:
        request, reply = transfer.request, transfer.reply
        if request is None or reply is None:
            continue
        if reply.error is not None:
            text = f"Index {request.index} was refused with the undefined ErrorType 0x{reply.error:04X}"
            judge.on("IOL-ERR-001").check(
                "ErrorType is defined", isdu.is_device_error(reply.error), text, at=transfer.start_ns
            )
        elif request.index in _NAMES and request.data is None and not request.subindex:
            judge.identify(DEVICE, {_NAMES[request.index]: reply.data.rstrip(b"\0").decode(errors="replace")})
