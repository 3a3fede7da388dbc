"""The node under test: finding it, proving that it is alive, and starting it again."""

from busbench.drivers.instruments import SUPPLY
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import Case
from busbench.model.limits import Basis
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import Choice, Reply, Request, uint
from busbench.traces.can import Frame
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.bus import Bus, expect_none
from busbench_conformance.devicenet.client import NOTHING_LEFT, Client, Link, told
from busbench_conformance.devicenet.settings import BENCH, DeviceNetSettings
from busbench_conformance.power import Power
from pytest_busbench.rig import Rig

#: The longest wait of the duplicate MAC ID check, and a little.
CHECK_NS = 1600 * MS
HAS_MASTER = "another master has allocated the DUT; take that master off the bus"
_NO_ANSWER = "the DUT does not answer; check the wiring and its power"
DISCHARGE_NS = SECOND
_NO_INSTANCE = 0xFFF0


def claim_id(mac: int) -> int:
    """The identifier of the duplicate MAC ID frames for a MAC ID."""
    return ids.identifier(2, ids.DUPLICATE, mac)


def is_claim(frame: Frame) -> bool:
    """Whether it is a duplicate MAC ID frame."""
    return ids.split(frame.id)[:2] == (2, ids.DUPLICATE)


class Dut:
    """What the `node` fixture gives. `client` and `second` are the bench's two MAC IDs."""

    def __init__(self, rig: Rig, bus: Bus, power: Power, settings: DeviceNetSettings) -> None:
        self.rig, self.bus, self.power, self.settings = rig, bus, power, settings
        self.timeout_ns = settings.response_time * SECOND + 2 * bus.port.latency_ns
        self.mac = self._find()
        self.client, self.second = (
            Client(bus, settings.bench_mac - n, self.mac, self.timeout_ns) for n in (0, 1)
        )
        #: The groups in which it opens connections; empty without UCMM.
        self.groups: list[int] = []
        self.has_ucmm = self.group_2_only = self.has_master = False
        self._survey()

    def _find(self) -> int:
        """Go on-line as a node must, and learn the DUT's MAC ID."""
        bus, settings = self.bus, self.settings
        started = bus.wait(is_claim, settings.startup_time * SECOND) if self.power.on() else None
        own, heard = (settings.bench_mac, settings.bench_mac - 1), [started] if started else []
        # A request while the DUT is still checking the same MAC ID would fault it.
        heard += bus.listen(2 * CHECK_NS) if started else []
        for _ in range(2):
            if taken := [frame for frame in heard if frame.id in map(claim_id, own)]:
                break
            for mac in own:
                bus.send(claim_id(mac), BENCH.encode())
            heard += bus.listen(SECOND + 2 * bus.port.latency_ns)
        if taken or any(frame.id in map(claim_id, own) for frame in heard):
            raise NotTestedError(
                f"another node has MAC ID {own[1]} or {own[0]}; set bench_mac to a free pair"
            )
        if settings.mac is not None:
            return settings.mac
        macs = {ids.split(frame.id)[2] for frame in heard if is_claim(frame)}
        if not started:
            bus.listen(CHECK_NS if macs else 0)
            for mac in set(ids.MACS) - set(own):
                bus.send(claim_id(mac), BENCH.encode())
                macs |= {ids.split(frame.id)[2] for frame in bus.listen(2 * MS) if is_claim(frame)}
            macs |= {ids.split(frame.id)[2] for frame in bus.listen(self.timeout_ns) if is_claim(frame)}
        if len(macs) > 1:
            raise NotTestedError(
                f"the bus has nodes at MAC IDs {sorted(macs)}; name the DUT with the setting mac"
            )
        if not macs:
            raise NotTestedError(
                "no node answers; check the wiring, the terminators, the bit rate and the power"
            )
        return macs.pop()

    def _survey(self) -> None:
        for patient in (True, False):
            replies = []
            for group in (3, 1, 2):
                reply, link = self.client.try_open(group)
                replies += [reply] if reply else []
                self.groups += [group] * (link is not None)
                self.client.close_all()
            self.has_ucmm = bool(replies)
            if self.groups or not (patient and any(reply.error in NOTHING_LEFT for reply in replies)):
                break
            # The connections of a run that was killed go when their watchdogs run out.
            self.bus.listen((codec.WATCHDOG_RATES + 1) * self._lasting_ms * MS)
        if self.groups or not self.has_ucmm:
            self._survey_set(self.client.open(self.groups[0]) if self.groups else self.client.unconnected)
            self.client.close_all()

    def _survey_set(self, port: Link) -> None:
        """A Release is taken from anybody, so none is sent to a device that has another master."""
        reply = self._allocate(port)
        self.group_2_only = reply is not None and not self.has_ucmm
        self.has_master = reply is not None and reply.error[:1] == (cip.Status.OBJECT_STATE_CONFLICT,)
        if self.has_master and self.group_2_only:
            raise NotTestedError(HAS_MASTER)
        if reply and (reply.ok or reply.error[:1] == (cip.Status.ALREADY_IN_REQUESTED_STATE,)):
            for bit in reversed(codec.INSTANCES):
                port.ask(cip.RELEASE, cip.DEVICENET, 1, bytes([bit]))

    def _allocate(self, port: Link) -> Reply | None:
        return port.ask(cip.ALLOCATE, cip.DEVICENET, 1, bytes([Choice.EXPLICIT, self.client.mac]))

    @property
    def _lasting_ms(self) -> int:
        return round(min(60, max(10, self.settings.silence)) * 1000)

    @property
    def is_server(self) -> bool:
        """Whether it answers explicit requests. A master need not."""
        return self.has_ucmm or self.group_2_only

    @property
    def door(self) -> Link:
        """Its unconnected port."""
        return self.client.ucmm if self.has_ucmm else self.client.unconnected

    def knock(self) -> Frame:
        """Send a request that changes nothing, and that only an on-line server answers."""
        release = Request(cip.RELEASE, cip.DEVICENET, 1, bytes(1)).encode(0)
        body = bytes([cip.CLOSE]) + uint(_NO_INSTANCE) if self.has_ucmm else release
        return self.door.send(bytes([self.door.header]) + body)

    def claim(self, response: bool = False, mac: int | None = None) -> Frame:
        """Send a duplicate MAC ID frame, as another node with the DUT's MAC ID would."""
        return self.bus.send(
            claim_id(self.mac if mac is None else mac), BENCH._replace(is_response=response).encode()
        )

    def alive(self) -> bool:
        """Whether it is on-line. Ask only when its check is surely over."""
        self.bus.listen(0)
        if self.has_ucmm:
            reply, link = self.client.try_open((self.groups or [3])[0])
            if link:
                self.client.close(link)
            return reply is not None
        if self.group_2_only:
            self.knock()
            if self.door.frame():
                return True
            reply = self._allocate(self.door)
            if reply and reply.ok:
                self.door.ask(cip.RELEASE, cip.DEVICENET, 1, bytes([Choice.EXPLICIT]))
            return reply is not None
        self.claim()
        return self.bus.expect(claim_id(self.mac), self.timeout_ns) is not None

    def prove_alive(self) -> None:
        """Silence counts for or against a DUT only while it is there, and the adapter misses nothing."""
        if not self.alive():
            raise NotTestedError(_NO_ANSWER)
        if self.bus.lost:
            raise NotTestedError("the adapter lost frames or held them back, so silence proves nothing")

    def ready(self) -> None:
        """Have it on-line, by a power cycle if an earlier test left it faulted or off."""
        if self.rig.has(SUPPLY) and not (self.power.is_on and self.alive()):
            self.restart()
            self.await_online()
        if not self.alive():
            raise NotTestedError(_NO_ANSWER)

    def link(self) -> Link:
        """An explicit connection that outlasts the test's waits."""
        if not self.is_server:
            raise NotApplicableError("the DUT has neither UCMM nor the predefined set, so it is no server")
        if self.has_ucmm:
            link = self.client.open((self.groups or [3])[0])
        else:
            reply = self._allocate(self.door)
            if reply is None or not reply.ok:
                raise NotTestedError(f"allocating the explicit connection gave {told(reply)}")
            link = self.client.predefined(form=min(codec.number(reply.data[:1]) & 15, codec.PATH_FORMAT))
        return self.lasting(link)

    def lasting(self, link: Link) -> Link:
        """Lengthen a connection's watchdog. It stays finite, so that a killed run leaves nothing for good."""
        link.set(
            cip.CONNECTION,
            link.instance,
            cip.EPR,
            uint(self._lasting_ms),
        )
        return link

    def tidy(self) -> None:
        """Give back what a test has opened or allocated."""
        self.second.close_all()
        self.client.close_all()
        if self.group_2_only and (self.power.is_on or not self.rig.has(SUPPLY)):
            self.client.unconnected.ask(cip.RELEASE, cip.DEVICENET, 1, bytes([Choice.EXPLICIT]))

    def restart(self) -> Frame:
        """Cycle its power, or else reset it, and return the first frame of its start."""
        if self.rig.has(SUPPLY):
            self.power.off()
            late_ns = self.bus.timer.now_ns() - DISCHARGE_NS // 2
            still = [
                f for f in self.bus.listen(self.bus.port.latency_ns) if f.time_ns - f.spread_ns > late_ns
            ]
            self.power.on()
            if any(map(self.is_own, still)):
                raise NotTestedError(
                    "the DUT still sends with the supply off; feed V+ from that supply alone"
                )
            first = self.bus.wait(self.is_own, self.settings.startup_time * SECOND)
        else:
            self.rig.require_permission("reset")
            reply = self.link().ask(cip.RESET, cip.IDENTITY, 1)
            if reply is None or not reply.ok:
                raise NotTestedError(f"needs a programmable supply, since Reset gave {told(reply)}")
            first = self.bus.expect(claim_id(self.mac), self.settings.startup_time * SECOND)
        self.client.opened.clear()
        self.second.opened.clear()
        if first is None:
            raise NotTestedError("the DUT sent nothing after its start; if it is slow, raise startup_time")
        return first

    def is_own(self, frame: Frame) -> bool:
        """Whether a frame is the DUT's. Where `mac` is set, other nodes may be on the bus."""
        group, message, mac = ids.split(frame.id)
        in_header = group == 2 and message in (ids.REQUEST, ids.UNCONNECTED) and frame.data[:1]
        return (
            self.settings.mac is None or group == 4 or (frame.data[0] & 63 if in_header else mac) == self.mac
        )

    def await_online(self) -> list[Frame]:
        """Let the check run to its end, and return its further requests."""
        requests: list[Frame] = []
        while len(requests) < 8 and (
            frame := self.bus.expect(claim_id(self.mac), 2 * CHECK_NS if not requests else CHECK_NS)
        ):
            requests.append(frame)
        return requests

    def sent_after(self, mark: Frame, frames: list[Frame]) -> list[Frame]:
        """The DUT's frames that cannot have been under way when the bench sent `mark`."""
        since_ns = mark.time_ns + mark.spread_ns + 50 * MS
        return [f for f in frames if self.is_own(f) and f.time_ns - f.spread_ns > since_ns]

    def expect_silence(self, case: Case, name: str, identifier: int) -> None:
        """Nothing comes on this identifier for the 10 s of clause 9.3, and the DUT is still there."""
        heard = self.bus.listen(self.settings.silence * SECOND, identifier)
        heard = [
            frame
            for frame in heard
            if not (len(frame.data) == 8 and frame.data[:2] == bytes([self.mac, cip.HEARTBEAT]))
        ]
        if not heard:
            self.prove_alive()
        expect_none(case, name, *heard)
        if self.settings.silence < limits.SILENCE_S:
            case.skipped(f"silence was awaited for {self.settings.silence:g} s, and clause 9.3 asks for 10 s")

    def expect_error(
        self,
        case: Case,
        name: str,
        reply: Reply | None,
        *allowed: tuple[int, ...],
        basis: Basis = Basis.STANDARD,
    ) -> bool:
        """The response is an error with one of these codes. A shorter tuple leaves the rest open."""
        at = self.bus.sent_ns
        if reply is None:
            self.prove_alive()
        wanted = [codec.error_text(*codes) if codes else "an error" for codes in allowed]
        met = [
            text
            for text, codes in zip(wanted, allowed, strict=True)
            if reply and not reply.ok and reply.error[: len(codes)] == codes
        ]
        return case.expect(name, met[0] if met else told(reply), *wanted, at=at, basis=basis)

    def expect_success(
        self, case: Case, name: str, reply: Reply | None, basis: Basis = Basis.STANDARD
    ) -> bool:
        """The response reports success."""
        at = self.bus.sent_ns
        if reply is None:
            self.prove_alive()
        return case.expect(
            name, "success" if reply and reply.ok else told(reply), "success", at=at, basis=basis
        )
