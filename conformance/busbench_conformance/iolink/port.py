"""A master's port through its service interface: as the way to a device, or as the DUT."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from busbench.drivers.iolink_service import EventService, Service, ServiceAdapter
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError
from busbench.model.judge import show
from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.events import Event
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest, MasterError
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address, Phase
from busbench.protocols.iolink.port import Inspection, PortConfig, PortMode, PortState
from busbench.units import MS, SECOND
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.limits import ISDU_RESPONSE
from busbench_conformance.iolink.watch import COARSE_NS, Watch
from pytest_busbench.undo import Journal, restorer

T = TypeVar("T")
USUAL = PortConfig()
#: Several T_SD, and a start-up at COM1. Data Storage may take as long as 70 ISDUs do.
_START_UP_NS, _STORAGE_NS = 5 * SECOND, 60 * SECOND
_STOP_NS = 2 * SECOND
#: What the host may add to an action that the analyser must see whole.
_SLACK_NS = 200 * MS


class Port:
    """It remembers how long things take, so that a shot is as long as this master and partner need."""

    def __init__(self, service: Service, timer: Timer) -> None:
        self.service, self.timer = service, timer
        self.config: PortConfig | None = None
        #: Whether the master took the last configuration as it was given.
        self.accepted = True
        self.start_up_ns = 0
        self.page: dict[int, int] = {}

    def configure(self, config: PortConfig = USUAL) -> None:
        """Set the port up, and start it anew."""
        self.config = None
        self.accepted = self.service.configure(config)
        self.config = config

    def start(self, config: PortConfig = USUAL) -> PortState:
        """Start the port anew, and wait until it has settled."""
        # Off first, lest the old state pass for the new; but that might cost a master its stored set.
        if not config.data_storage:
            self.configure(replace(config, mode=PortMode.INACTIVE))
            self._await((PortState.NO_DEVICE,), _STOP_NS)
        began_ns = self.timer.now_ns()
        self.configure(config)
        goal = PortState.PREOPERATE if config.mode is PortMode.PREOPERATE else PortState.OPERATE
        self.timer.sleep(40 * MS)
        state = self._await(
            (goal, PortState.WRONG_DEVICE), _STORAGE_NS if config.data_storage else _START_UP_NS
        )
        if state is goal:
            self.start_up_ns = self.timer.now_ns() - began_ns
        return state

    def _await(self, states: tuple[PortState, ...], within_ns: int) -> PortState:
        deadline_ns = self.timer.now_ns() + within_ns
        while (state := self.service.state()) not in states and self.timer.now_ns() < deadline_ns:
            self.timer.sleep(20 * MS)
        return state

    def require(self, config: PortConfig = USUAL) -> None:
        """Start the port anew; the test cannot go on unless it reaches OPERATE."""
        if (state := self.start(config)) is not PortState.OPERATE:
            seen = "has no device" if state is PortState.NO_DEVICE else f"stays in {state.name}"
            raise NotTestedError(f"the master's port {seen}; check the device, its cable and `channel`")
        self.page = self.page or self.service.page()

    def ensure(self) -> None:
        """Have the port in OPERATE with the usual configuration."""
        if self.config != USUAL or not self.page or self.service.state() is not PortState.OPERATE:
            self.require()

    def checking(self, **changes: Any) -> PortConfig:
        """The configuration that checks for just the device that is there, with some changes."""
        link = Link(page=self.page)
        vendor, device = link.number(Address.VENDOR_ID, 2), link.number(Address.DEVICE_ID, 3)
        if vendor is None or device is None:
            raise NotTestedError("the master does not tell its device's identity")
        revision = self.page.get(Address.REVISION_ID, USUAL.revision)
        config = PortConfig(
            revision=revision, inspection=Inspection.TYPE_COMP, vendor_id=vendor, device_id=device
        )
        return replace(config, **changes)

    def time_for(self, services: int) -> int:
        """How long some short ISDUs may take."""
        began_ns = self.timer.now_ns()
        self.service.request(IsduRequest(isdu.PRODUCT_NAME))
        return services * (self.timer.now_ns() - began_ns)

    def lengths(self) -> dict[str, Any]:
        """The settings with which a shot that begins in OPERATE can be decoded."""
        layout = Link(page=self.page).layout_in(Phase.OPERATE)
        return {"od": layout.od, "pd_in": layout.pd_in, "pd_out": layout.pd_out} if layout else {}

    def observe(
        self, watch: Watch, action: Callable[[], T], takes_ns: float, **facts: Any
    ) -> tuple[T, Traffic]:
        """Do something while C/Q is recorded. `facts` are settings that tell the passive checks of it."""
        facts |= self.lengths()
        window_ns = 1.5 * takes_ns + _SLACK_NS
        watch.arm(window_ns, COARSE_NS, rising=None, before_ns=0)
        armed_ns = self.timer.now_ns()
        try:
            # Some cycles first, for the decoder to fall into step.
            self.timer.sleep(_SLACK_NS / 4)
            result = action()
            late = self.timer.now_ns() - armed_ns > window_ns
        finally:
            traffic = watch.decoded(**facts)
        if late:
            raise NotTestedError("the master took longer than the shot that should have shown it")
        if not traffic.sequences:
            raise NotTestedError("no message was seen on C/Q; check that the probe is on the port under test")
        return result, traffic

    def observe_start(self, watch: Watch, config: PortConfig, **facts: Any) -> tuple[PortState, Traffic]:
        """Record a start-up that may take twice as long as the last."""
        takes_ns = 2 * self.start_up_ns

        def start() -> PortState:
            self.configure(config)
            self.timer.sleep(takes_ns)
            return self.service.state()

        state, traffic = self.observe(watch, start, takes_ns, **facts)
        began = any(sequence.probe and sequence.sound for sequence in traffic.sequences)
        if (
            not began
            or state is PortState.NO_DEVICE
            or (config.data_storage and state is PortState.PREOPERATE)
        ):
            raise NotTestedError("the port did not get through its start-up while it was watched")
        return state, traffic


class ServiceDevice(Device):
    """A device behind a finished master, which holds it in OPERATE."""

    def __init__(self, port: Port, undo: Journal | None, has_events: bool) -> None:
        super().__init__(port.timer, undo)
        self.port = port
        self._has_events = has_events
        if undo and isinstance(port.service, ServiceAdapter):
            port.service.keeper = partial(_keep_port, undo)

    def connect(self) -> None:
        self.port.ensure()

    def restart(self) -> None:
        self.port.require()

    def page(self) -> dict[int, int]:
        return self.port.service.page()

    def octet(self, address: int) -> int | None:
        return self.port.page.get(address)

    def inputs(self) -> tuple[bytes, bool]:
        # Two of the longest cycles.
        self.timer.sleep(280 * MS)
        return self.port.service.inputs()

    def poll_events(self) -> list[Event]:
        if not self._has_events:
            raise NotTestedError("needs an adapter that reports events")
        return [event for event in cast(EventService, self.port.service).events() if not event.from_master]

    def _request(self, request: IsduRequest) -> IsduReply:
        reply = self.port.service.request(request)
        timed_out = reply.error == MasterError.I_SERVICE_TIMEOUT
        self.busy_ns = round((ISDU_RESPONSE.high or 0) * SECOND) * timed_out
        if isinstance(reply.error, MasterError):
            raise NotTestedError(f"the master reported {show(reply.error)} for Index {request.index}")
        return reply


def _keep_port(journal: Journal, found: dict[str, Any]) -> Callable[[], None]:
    entry = journal.add(put_port_back, "the settings of the master's port", found=found)
    # Not after each test: the driver puts them back when it is closed, or else the next run does.
    entry.problem = "they were still changed when the run ended"
    return entry.cancel


@restorer
def put_port_back(service_device: ServiceDevice, found: dict[str, Any]) -> None:
    """Give the port the settings that it had before a run that was killed."""
    service_device.port.config = None
    cast(ServiceAdapter, service_device.port.service).put_back(found)
