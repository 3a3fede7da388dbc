"""What device tests may write, and putting it back."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from busbench.errors import NotTestedError
from busbench.protocols.owen.device import Network
from busbench.protocols.owen.formats import FLOATS, INTEGERS, Value
from busbench.protocols.owen.frames import Frame, name_hash
from busbench.protocols.owen.master import Outcome
from busbench.protocols.owen.parameters import DELAY_NAMES, NETWORK, Parameter, index_bytes
from busbench_conformance.owen.line_master import LineMaster
from pytest_busbench.rig import Rig
from pytest_busbench.undo import restorer


@restorer
def put_back(line_master: LineMaster, name: str, index: int | None, data: str) -> None:
    """Give a parameter its old bytes, unless it has them."""
    # A network setting may read as its working value while another is stored, so it is written anyway.
    stored = name_hash(name) in map(name_hash, NETWORK)
    parameter, old = line_master.catalog[name], bytes.fromhex(data)
    for attempt in range(4):
        answer = None if stored else line_master.read(name, index)
        if answer and answer.ok and parameter.unpack(answer.data).data == old:
            return
        stored = False
        form = old
        if attempt == 2:
            # A device may refuse the form in which it gave the value, and take the profile's.
            with suppress(ValueError):
                form = parameter.encode(parameter.decode(old))
        modifiers = bytes(2 * parameter.time) + index_bytes(index)
        line_master.exchange(line_master.frame(name, False, form + modifiers))
    raise NotTestedError(f"the device does not take back the old value, {data.upper()}")


@restorer
def unlock(line_master: LineMaster, name: str, index: int | None) -> None:
    """Make a parameter editable again."""
    for _ in range(2):
        answer = line_master.command("Attr", attribute_data(name, index, editable=True))
        if answer.ok:
            return
    # A device without Attr, or with a wrong acknowledgement, shows it by taking a write.
    own = Target(line_master, name, index, line_master.held(name, index))
    if not line_master.exchange(own.request(own.old)).ok:
        raise NotTestedError(f"Attr got: {answer}")


@restorer
def bring_home(line_master: LineMaster, old: dict[str, str], away: dict[str, Any]) -> None:
    """Find the device at its own settings or at those that it was given, and have it work with the old.

    `old` holds the bytes of each setting, in hexadecimal.
    """
    home = line_master.home
    moved = replace(home, address=away["address"], bits=away["bits"], rate=away["rate"])

    def find() -> None:
        # A device that wrongly switches at each write is found half-way, too.
        for network in dict.fromkeys((line_master.network, moved, home, replace(home, bits=moved.bits))):
            line_master.tune(network)
            if any(line_master.is_alive(deliberate=True) for _ in range(2)):
                return
        raise NotTestedError(f"the device answers neither at {home} nor at {moved}")

    def write(name: str) -> None:
        line_master.exchange(line_master.frame(name, False, bytes.fromhex(old[name])), deliberate=True)

    def attempt() -> bool:
        for name in reversed(old):
            # With a short reply delay the device hears the bench, but a slow adapter drowns its replies.
            if name not in DELAY_NAMES:
                find()
            write(name)
        if moved != home:
            find()
        line_master.apply(home, deliberate=True)
        return all(line_master.setting(name) == int(data, 16) for name, data in old.items())

    try:
        # One frame may get lost.
        for _ in range(2):
            try:
                if attempt():
                    return
                problem = "the device does not take back its old settings"
            except NotTestedError as error:
                problem = str(error)
        values = ", ".join(f"{name} = {int(data, 16)}" for name, data in old.items())
        raise NotTestedError(f"{problem}; it had {values}")
    finally:
        line_master.tune(home)


def attribute_data(name: str, index: int | None, editable: bool) -> bytes:
    """The data of Attr."""
    return name_hash(name).to_bytes(2) + index_bytes(index) + bytes([editable])


def same_value(parameter: Parameter, first: bytes, second: bytes) -> bool:
    """A decimal has several forms, and a float may be rounded in its last place."""
    try:
        one, other = parameter.decode(first), parameter.decode(second)
    except ValueError:
        return first == second
    if parameter.type in FLOATS and isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= abs(one) * 2.0**-15
    return one == other


@dataclass
class Target:
    """A parameter that a test may write. Its old value is put back when the test ends."""

    device: LineMaster
    name: str
    index: int | None
    old: bytes

    @classmethod
    def claim(cls, rig: Rig, device: LineMaster, name: str, index: int | None = None) -> "Target":
        """Read the value, and note how to put it back."""
        index = device.catalog[name].first_index if index is None else index
        old = device.held(name, index)
        rig.undo.add(put_back, f"the parameter {name}", name=name, index=index, data=old.hex())
        return cls(device, name, index, old)

    @classmethod
    def unchanged(cls, device: LineMaster, name: str) -> "Target":
        """For writing a parameter its own value, so that nothing is lost if the device takes it."""
        index = device.catalog[name].first_index
        return cls(device, name, index, device.held(name, index))

    @property
    def parameter(self) -> Parameter:
        """Its description."""
        return self.device.catalog[self.name]

    def encode(self, value: Value) -> bytes:
        """A value, as wide as the device's own where the profile gives no size."""
        parameter = self.parameter
        if parameter.type in INTEGERS and parameter.size is None:
            parameter = parameter.model_copy(
                update={"size": max(len(self.old), len(parameter.encode(value)))}
            )
        return parameter.encode(value)

    def other(self) -> bytes:
        """A legal value near the old one, so that little is disturbed while it stands."""
        now = Decimal(str(self.parameter.decode(self.old)))
        low, high = (Decimal(str(bound or 0)) for bound in (self.parameter.min, self.parameter.max))
        now = min(max(now, low), high) if now.is_finite() else low
        near = round(now)
        for value in (near + 1, near - 1, near + 16, near - 16, high, low):
            if low <= value <= high and not same_value(self.parameter, data := self.encode(value), self.old):
                return data
        raise NotTestedError(f"the range of {self.name} holds no second value")

    def request(self, data: bytes, address: int | None = None) -> Frame:
        """A write of these value bytes."""
        modifiers = bytes(2 * self.parameter.time) + index_bytes(self.index)
        return self.device.frame(self.name, False, data + modifiers, address)

    def holds(self, data: bytes) -> bool:
        """Whether it now has this value."""
        return same_value(self.parameter, self.device.held(self.name, self.index), data)

    def restore(self) -> None:
        """Put the old value back now."""
        put_back(self.device, self.name, self.index, self.old.hex())


def safe_names(device: LineMaster) -> list[str]:
    """The settings that the profile offers for writing."""
    return [name for name, each in device.settings.parameters.items() if each.safe and each.writable]


def require_nothing_pending(device: LineMaster) -> None:
    """APLY takes all that is stored, so that must be what is in use."""
    for name, value in device.home.codes().items():
        answer = device.read(name)
        answer = answer if answer.ok else device.read(name)
        # An error reply says that the device has no such setting.
        if answer.outcome in (Outcome.SILENCE, Outcome.FAULTY):
            raise NotTestedError(f"APLY would switch to the stored {name}, and a read of it got: {answer}")
        if answer.ok and answer.value != value:
            raise NotTestedError(
                f"APLY would switch to the stored {name} = {answer.value}; {value} is in use"
            )


@contextmanager
def leaving_home(rig: Rig, device: LineMaster, names: list[str], away: Network) -> Iterator[None]:
    """These network settings may be changed inside the block. They are put back and applied at its end."""
    require_nothing_pending(device)
    old = {name: device.held(name).hex() for name in names}
    changed = {"address": away.address, "bits": away.bits, "rate": away.rate}
    what = f"{' and '.join(names)} of the device at {device.home}"
    with rig.undo.add(bring_home, what, old=old, away=changed):
        yield
