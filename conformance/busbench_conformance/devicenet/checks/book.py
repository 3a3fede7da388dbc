"""Who answers for a frame, and the counts of rules that are checked frame by frame.

A node's role may show only late in a capture, so rules are counted by sender and charged at the end.
"""

from collections import defaultdict

import numpy as np

from busbench.model.judge import Case, Judge, Ledger
from busbench.model.limits import Basis
from busbench.model.requirements import DEVICE, MASTER
from busbench.model.tally import MOST_FINDINGS
from busbench.protocols.devicenet.allocations import UNKNOWN
from busbench.protocols.devicenet.listing import node_name
from busbench.protocols.devicenet.seen import Seen
from busbench.traces.can import CanFrames, Frame, Mark, frame_text
from busbench_conformance.devicenet.settings import DeviceNetSettings

OWN = int(Mark.OWN)
_LOSSY = "frames are missing from the log, so a broken sequence may be the logger's"
#: The requirement, the rule, its basis, whether it needs other frames, the sender, and whether as a client.
_Key = tuple[str, str, Basis, bool, int, bool | None]


class Book:
    """The findings on one bus. `live` says that the capture is a run's evidence, with the bench in it."""

    def __init__(
        self, judge: Judge, settings: DeviceNetSettings, frames: CanFrames, live: bool, prefix: str = ""
    ) -> None:
        self.judge, self.settings, self.frames, self.live = judge, settings, frames, live
        self.bench = {settings.bench_mac, settings.bench_mac - 1} if live else set()
        if live and settings.dut == MASTER:
            self.bench.add(settings.slave_mac)
        #: Nodes by what they did: in the predefined set, and in any explicit exchange.
        self.masters: set[int] = set()
        self.slaves: set[int] = set()
        self.clients: set[int] = set()
        self.servers: set[int] = set()
        self.lossy = frames.lossy
        self._prefix = prefix
        self._counts: dict[_Key, int] = defaultdict(int)
        self._failed: dict[_Key, int] = defaultdict(int)
        self._offenders: dict[_Key, list[Frame]] = defaultdict(list)

    def rule(
        self,
        requirement: str,
        seen: Seen,
        name: str,
        ok: object,
        basis: Basis = Basis.STANDARD,
        *,
        sequence: bool = False,
    ) -> bool:
        """Count a case of a rule for the frame's sender. One on a `sequence` needs a log without losses."""
        if not seen.frame.marks & OWN:
            key = requirement, name, basis, sequence, seen.sender, seen.from_client
            self._counts[key] += 1
            if not ok:
                self._failed[key] += 1
                if self._failed[key] <= MOST_FINDINGS:
                    self._offenders[key].append(seen.frame)
        return bool(ok)

    def role(self, mac: int, as_client: bool | None) -> str | None:
        """A node's role by what it did; for one that did both, by what it does now."""
        for first, second in ((self.masters, self.slaves), (self.clients, self.servers)):
            if mac != UNKNOWN and (mac in first) != (mac in second):
                return MASTER if mac in first else DEVICE
            if mac in first:
                break
        return None if as_client is None else MASTER if as_client else DEVICE

    def parties(self, mac: int, as_client: bool | None) -> tuple[str, ...]:
        """Whom a sender's findings are charged to. Both, where the sender is not known."""
        dut, role = self.settings.dut, self.role(mac, as_client)
        if mac in self.bench or (self.settings.mac is not None and mac not in (self.settings.mac, UNKNOWN)):
            return ()
        if mac == UNKNOWN:
            if role and self.settings.mac is not None and not dut:
                return (role,) if role == self.role(self.settings.mac, None) else ()
            return (role,) if role else (dut,) if dut else (MASTER, DEVICE)
        if dut and (self.live or mac == self.settings.mac):
            return (dut,)
        return (role or (MASTER if dut == MASTER and not self.masters else DEVICE),)

    def cases(self, requirement: str, mac: int, as_client: bool | None, name: str = "") -> list[Case]:
        """The cases that a sender's evidence goes to."""
        bound = self.judge.requirements[requirement].parties
        parties = [party for party in self.parties(mac, as_client) if party in bound]
        return [
            self.judge.on(requirement, party, self._prefix + (name or node_name(mac))) for party in parties
        ]

    def case(self, requirement: str, mac: int, as_client: bool | None) -> Case:
        """The case of a sender whose MAC ID or role is known. It counts for nothing if that is not judged."""
        found = self.cases(requirement, mac, as_client)
        return found[0] if found else Case(Ledger().tally(requirement, DEVICE), self.judge.rule)

    def is_shared(self, mac: int, as_client: bool | None) -> bool:
        """Whether a frame may be the DUT's, or as well that of a node which is not judged."""
        if mac != UNKNOWN or as_client is not None or (self.live and self.settings.mac is None):
            return False
        others = (self.masters | self.slaves | self.clients | self.servers) - self.bench - {UNKNOWN}
        if self.settings.mac is not None:
            return bool(others - {self.settings.mac})
        return self.settings.dut is not None and any(self.role(n, None) != self.settings.dut for n in others)

    def close(self) -> None:
        """Charge what was counted."""
        for key, count in self._counts.items():
            requirement, name, basis, sequence, mac, as_client = key
            frames = self._offenders.get(key, [])
            texts = [f"{frame_text(frame)} breaks the rule: {name}" for frame in frames]
            for case in self.cases(requirement, mac, as_client):
                if frames and sequence and self.lossy:
                    case.inconclusive(_LOSSY, frames[0].time_ns)
                elif frames and self.is_shared(mac, as_client):
                    case.inconclusive(f"{texts[0]}; it does not show which node sent it", frames[0].time_ns)
                else:
                    met = np.arange(count) >= self._failed.get(key, 0)
                    case.check_all(name, met, texts.__getitem__, at=[f.time_ns for f in frames], basis=basis)

    def sequence(
        self, case: Case, name: str, ok: np.ndarray, rows: np.ndarray, basis: Basis = Basis.STANDARD
    ) -> None:
        """Many cases of a rule that needs a log without losses, each at a row."""
        if self.lossy and not ok.all():
            case.inconclusive(_LOSSY, int(self.frames.times_ns[rows[np.argmin(ok)]]))
        else:
            self.each(case, name, ok, rows, basis)

    def each(
        self, case: Case, name: str, ok: np.ndarray, rows: np.ndarray, basis: Basis = Basis.STANDARD
    ) -> None:
        """Many cases of a rule, each at a row."""
        frames = list(self.frames.frames(rows[~ok][:MOST_FINDINGS]))
        met = np.ones(len(ok), np.bool_)
        met[: len(ok) - np.count_nonzero(ok)] = False
        at = [frame.time_ns for frame in frames]
        case.check_all(
            name, met, lambda n: f"{frame_text(frames[n])} breaks the rule: {name}", at=at, basis=basis
        )

    def doubt_ns(self, first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
        """The uncertainty of the times between the frames of some rows and those of others."""
        frames = self.frames
        doubt = frames.clock.uncertainty(frames.times_ns[second] - frames.times_ns[first])
        return (
            doubt + frames.spreads_ns[first] + frames.spreads_ns[second] if len(frames.spreads_ns) else doubt
        )
