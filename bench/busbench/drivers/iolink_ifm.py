"""ifm masters with IoT Core (AL13xx, AL19xx): JSON over HTTP."""

import base64
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr

from busbench.drivers.equipment import Driver, Equipment
from busbench.drivers.iolink_service import SERVICE, ServiceAdapter
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError, RigError
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest, error_type
from busbench.protocols.iolink.pages import REVISION_1_0, Address
from busbench.protocols.iolink.port import Inspection, PortConfig, PortMode, PortState
from busbench.settings import Seconds, Table
from busbench.units import US

#: Sends the body of a POST, and returns that of the response.
Post = Callable[[bytes], bytes]

_GOOD, _DATA_INVALID = 200, 530
_MODES = {PortMode.INACTIVE: 0, PortMode.DI: 1, PortMode.DO: 2, PortMode.OPERATE: 3}
_STATES = {1: PortState.PREOPERATE, 2: PortState.OPERATE, 3: PortState.WRONG_DEVICE}
#: In the order in which they are set.
_SETTINGS = (
    "validation_vendorid",
    "validation_deviceid",
    "validation_datastorage_mode",
    "mastercycletime_preset",
    "mode",
)
_BARRED = {
    401: "wants a password. Give `user` and `password`, and an https:// address",
    403: "forbids the request. Allow write access for the IoT interface in its settings",
    532: "is held by a PLC. Stop the fieldbus connection",
}
#: Some masters stop answering at 32000.
_MOST_CID = 30_000
_MOST_BYTES = 1 << 16


def _address(given: str) -> str:
    url = given if "://" in given else f"http://{given}"
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.username:
        raise ValueError("give the master's address, such as 192.168.1.250 or https://192.168.1.250")
    return url


class IfmConfig(Table):
    """The keys of the driver `iolink-ifm`."""

    address: Annotated[str, AfterValidator(_address)]
    #: The master's IO-Link port, counted from 1.
    channel: Annotated[int, Field(ge=1, le=16)] = 1
    #: For a master in security mode.
    user: str = "administrator"
    password: SecretStr | None = None
    #: False for a master with a certificate of its own making.
    verify: bool = True
    #: Longer than a device may take for an ISDU.
    timeout: Annotated[Seconds, Field(gt=0)] = 15.0


class IfmMaster(ServiceAdapter):
    """One port of the master. Its settings are put back when it is closed."""

    abilities = frozenset({SERVICE})

    def __init__(self, post: Post, config: IfmConfig, timer: Timer) -> None:
        super().__init__(timer)
        self._post, self._config, self._cid = post, config, 0
        self._port = f"/iolinkmaster/port[{config.channel}]/"
        product, self.serial, firmware = (
            str(self._value(f"/deviceinfo/{name}") or "")[:60]
            for name in ("productcode", "serialnumber", "swrevision")
        )
        self.model, self.simulated = f"ifm {product}, firmware {firmware}", "SIMULATED" in product
        self._found = self._settings()
        self._identity = f"{product} {self.serial} port {config.channel}"
        #: Set while the port's settings are changed.
        self._forget: Callable[[], None] | None = None
        if self._found["mode"] is None:
            raise RigError(f"The master at {config.address} has no port {config.channel}. Check `channel`.")

    def configure(self, config: PortConfig) -> bool:
        if config.mode not in _MODES or config.inspection is Inspection.IDENTICAL:
            raise NotTestedError("IoT Core can neither stop in PREOPERATE nor check a serial number")
        checked = 1 if config.revision == REVISION_1_0 else 2
        validation = 3 if config.data_storage else checked if config.inspection else 0
        values = (config.vendor_id, config.device_id, validation, config.cycle_ns // US, _MODES[config.mode])
        self._forget = self._forget or self.keeper({"identity": self._identity, **self._found})
        return self._apply(dict(zip(_SETTINGS, values, strict=True)))

    def state(self) -> PortState:
        return _STATES.get(self._number("status"), PortState.NO_DEVICE)

    def inputs(self) -> tuple[bytes, bool]:
        answer = self._ask(self._port + "iolinkdevice/pdin/getdata")
        if answer["code"] not in (_GOOD, _DATA_INVALID):
            raise NotTestedError(f"the master gave no input data: code {answer['code']}")
        return self._octets(answer), answer["code"] == _GOOD

    def close(self) -> None:
        if self._forget:
            self.put_back({"identity": self._identity, **self._found})

    def put_back(self, found: dict[str, Any]) -> None:
        if found.get("identity") != self._identity:
            raise NotTestedError("another master or port is connected")
        self._found = {name: found.get(name) for name in _SETTINGS}
        due = {name: value for name, value in self._found.items() if value is not None}
        self._apply(due)
        if not due.items() <= self._settings().items():
            raise NotTestedError("the master did not take its old settings")
        if self._forget:
            self._forget()
        self._forget = None

    def _settings(self) -> dict[str, Any]:
        return {name: self._value(self._port + name) for name in _SETTINGS}

    def _request(self, request: IsduRequest) -> IsduReply:
        data: dict[str, object] = {"index": request.index, "subindex": request.subindex}
        if request.data is not None:
            data["value"] = request.data.hex().upper()
        service = "iolreadacyclic" if request.data is None else "iolwriteacyclic"
        answer = self._ask(f"{self._port}iolinkdevice/{service}", data)
        if answer["code"] == _GOOD:
            return IsduReply(self._octets(answer) if request.data is None else b"")
        error = answer.get("error")
        with suppress(ValueError, TypeError):
            code = error if isinstance(error, int) else int(str(error), 16)
            # A number can be the ErrorType itself, or its four hex digits.
            code = int(str(code), 16) if 8000 <= code <= 8199 else code
            if 0 < code <= 0xFFFF:
                return IsduReply(error=error_type(code))
        raise NotTestedError(f"the master did not serve Index {request.index}: code {answer['code']}")

    def _known_page(self) -> tuple[int, bytes]:
        vendor, device = self._number("vendorid"), self._number("deviceid")
        known = 0 < vendor <= 0xFFFF and 0 <= device <= 0xFFFFFF
        return Address.VENDOR_ID, vendor.to_bytes(2) + device.to_bytes(3) if known else b""

    def _apply(self, values: dict[str, Any]) -> bool:
        # The port starts anew only if its mode changes.
        steps = [("mode", 0)] * (values["mode"] == _MODES[PortMode.OPERATE]) + list(values.items())
        codes = [
            self._ask(f"{self._port}{name}/setdata", {"newvalue": value})["code"]
            for name, value in steps
            if value or self._found[name] is not None
        ]
        return all(code == _GOOD for code in codes)

    def _number(self, name: str) -> int:
        value = self._value(f"{self._port}iolinkdevice/{name}")
        return value if isinstance(value, int) else 0

    def _value(self, point: str) -> Any:
        answer = self._ask(f"{point}/getdata")
        return answer["data"].get("value") if answer["code"] == _GOOD else None

    def _octets(self, answer: dict[str, Any]) -> bytes:
        value = answer["data"].get("value") or ""
        try:
            return bytes.fromhex(value)
        except (ValueError, TypeError):
            raise RigError(f"The master at {self._config.address} sent {value!r:.40} for hex data.") from None

    def _ask(self, address: str, data: dict[str, object] | None = None) -> dict[str, Any]:
        """The answer's `code` tells how it went; the HTTP status does not."""
        self._cid = self._cid % _MOST_CID + 1
        request: dict[str, object] = {"code": "request", "cid": self._cid, "adr": address}
        if data is not None:
            request["data"] = data
        if self._config.password is not None:
            words = {"user": self._config.user, "passwd": self._config.password.get_secret_value()}
            request["auth"] = {key: base64.b64encode(word.encode()).decode() for key, word in words.items()}
        body = self._post(json.dumps(request).encode())
        try:
            answer = json.loads(body)
            code = int(answer["code"])
        except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
            raise RigError(
                f"{self._config.address} does not answer as IoT Core does: {body[:60]!r}. Check `address`."
            ) from None
        if code in _BARRED:
            raise RigError(f"The master at {self._config.address} {_BARRED[code]}.")
        found = answer.get("data")
        return {"code": code, "error": answer.get("error"), "data": found if isinstance(found, dict) else {}}


def http_post(config: IfmConfig) -> Post:
    """Straight to the master: no proxy is used and no redirection followed."""
    import http.client
    import ssl

    url = urlsplit(config.address)
    context = ssl.create_default_context() if url.scheme == "https" else None
    if context and not config.verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE

    def post(body: bytes) -> bytes:
        connection = (
            http.client.HTTPSConnection(url.netloc, timeout=config.timeout, context=context)
            if context
            else http.client.HTTPConnection(url.netloc, timeout=config.timeout)
        )
        try:
            connection.request("POST", "/", body, {"Content-Type": "application/json"})
            return connection.getresponse().read(_MOST_BYTES)
        except (OSError, http.client.HTTPException) as error:
            own = isinstance(error, ssl.SSLCertVerificationError)
            mend = (
                "If the certificate is its own, set verify = false"
                if own
                else "Check `address` and the network"
            )
            raise RigError(
                f"No answer from the master at {config.address}: {error!s:.120}.\n{mend}."
            ) from error
        finally:
            connection.close()

    return post


def _open(config: IfmConfig, timer: Timer) -> Equipment:
    return IfmMaster(http_post(config), config, timer)


DRIVERS = [Driver("iolink-ifm", IfmConfig, _open, frozenset({SERVICE}))]
