"""The settings of DeviceNet. An EDS file gives the identity, `connections` and the sizes."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from busbench.protocols.devicenet.codec import IO_CHOICES, Choice, Claim
from busbench.protocols.devicenet.eds import read_eds
from busbench.protocols.devicenet.product import Product
from busbench.settings import ANY_CASE, COMMA_LIST, Amps, Integer, Seconds, Settings
from busbench.text import read_text


def _revision(text: str) -> str:
    if not re.fullmatch(r"\d{1,3}\.\d{1,3}", text, re.ASCII) or max(map(int, text.split("."))) > 255:
        raise ValueError(f'{text!r:.20} is no revision; give major and minor, such as "2.1"')
    return text


def _pair(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("give two numbers, the octets in and those out, such as 10,16")
    return given


#: What the bench's duplicate MAC ID frames say.
BENCH = Claim(Product.vendor, 0x0B0B00FF)

Mac = Annotated[Integer, Field(ge=0, le=63)]
Uint = Annotated[Integer, Field(ge=0, le=0xFFFF)]
#: The octets that the device produces, and those that it consumes.
Sizes = Annotated[tuple[Uint, Uint], BeforeValidator(_pair), COMMA_LIST]
IoKind = Annotated[Literal["poll", "strobe", "cos", "cyclic"], ANY_CASE]
_UPPER = BeforeValidator(
    lambda given: "V-" if str(given).strip().upper() == "V-" else str(given).strip().lower()
)


class DeviceNetSettings(Settings):
    """With a scanner under test, the identity, `connections` and the sizes describe the bench's slave."""

    #: The DUT's MAC ID. With it, no other node is judged.
    mac: Mac | None = None
    #: The bench uses this MAC ID, and the one below it as a second master.
    bench_mac: Annotated[Mac, Field(ge=1)] = 62
    #: Where a scanner under test expects the bench's slave.
    slave_mac: Mac = 2
    #: Of a programmable supply.
    current_limit: Amps = 1.0

    vendor: Uint | None = None
    device_type: Uint | None = None
    product_code: Uint | None = None
    revision: Annotated[str, AfterValidator(_revision)] | None = None
    product_name: str | None = None
    connections: Annotated[tuple[IoKind, ...], COMMA_LIST] | None = None
    poll_sizes: Sizes | None = None
    strobe_sizes: Sizes | None = None
    cos_sizes: Sizes | None = None
    cyclic_sizes: Sizes | None = None
    #: False where the sizes are only the defaults among several assemblies.
    fixed_sizes: bool = True
    ucmm: bool | None = None
    predefined_set: bool | None = None
    offline_set: bool | None = None
    quick_connect: bool = False
    ports: Annotated[int, Field(ge=1)] | None = None

    #: The standard sets none of these four times.
    response_time: Annotated[Seconds, Field(gt=0)] = 1.0
    startup_time: Annotated[Seconds, Field(gt=0)] = 10.0
    #: How long a scanner may take to find a device.
    scan_time: Annotated[Seconds, Field(gt=0)] = 15.0
    fragment_timeout: Annotated[Seconds, Field(gt=0)] | None = None
    #: How long silence is awaited where clause 9.3 asks for 10 s.
    silence: Annotated[Seconds, Field(gt=0)] = 10.0

    #: `test`: the 50 ohm of 9.2.7. `bus`: a short bus with two terminators. `network`: a real one.
    load: Annotated[Literal["test", "bus", "network"], ANY_CASE] = "bus"
    #: Where the probes' ground is.
    ground: Annotated[Literal["V-", "transceiver"], _UPPER] = "V-"
    #: In this capture only the DUT acknowledges, as in 9.2.8.
    ack_test: bool = False
    #: The traffic was recorded under the disturbances of 9.2.10.
    immunity_test: bool = False
    #: The supply on V+ is under test, and loaded as 9.2.1 says.
    supply_test: bool = False

    def sizes(self, choice: Choice | None) -> tuple[int, int] | None:
        """The declared sizes of one kind of I/O connection."""
        name = next((name for name, bit in IO_CHOICES.items() if bit == choice), None)
        return getattr(self, f"{name}_sizes") if name else None

    def product(self) -> Product:
        """A node as these settings describe it; the bench's own slave where they are silent."""
        product = Product()
        for name in ("vendor", "device_type", "product_code", "offline_set"):
            if (value := getattr(self, name)) is not None:
                setattr(product, name, value)
        product.name = product.name if self.product_name is None else self.product_name
        if self.revision:
            major, minor = map(int, self.revision.split("."))
            product.revision = major, minor
        kinds = IO_CHOICES if self.connections is None else self.connections
        product.sizes = {
            bit: self.sizes(bit) or product.sizes[bit] for bit in (IO_CHOICES[kind] for kind in kinds)
        }
        product.predefined = self.predefined_set is not False
        if self.ucmm is False:
            product.ucmm = {}
        return product


def read_profile(path: Path) -> Mapping[str, Any]:
    """An EDS file."""
    return read_eds(read_text(path), str(path))
