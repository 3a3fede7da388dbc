"""Which CAN frames may be on the bus at all: DNET-CAN-002 to 004, and the error flags of DNET-EMC-006."""

from collections import Counter

import numpy as np

from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.allocations import UNKNOWN
from busbench.protocols.devicenet.network import FOREIGN, UNHEARD
from busbench.protocols.devicenet.seen import Seen
from busbench.traces.can import BROKEN, BUS_ERROR, Mark
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.checks.activity import Activity
from busbench_conformance.devicenet.checks.book import OWN, Book

_STANDARD = "only classic data frames with 11-bit identifiers are used"
_VALID = "no identifier is in 0x7F0 to 0x7FF"
_GROUP_4 = "no identifier is in 0x7C0 to 0x7EB"
_RULES = {"DNET-CAN-002": _STANDARD, "DNET-CAN-003": _VALID, "DNET-CAN-004": _GROUP_4}
#: Bus errors and protocol violations; a controller's other reports are no flags on the wire.
_FLAGS = BUS_ERROR | 0x008
_LEAST_FRAMES = 10


def check_other(seen: Seen, book: Book) -> None:
    """A frame that is not DeviceNet's."""
    frame = seen.frame
    if frame.marks & (BROKEN | Mark.ERROR | Mark.OVERLOAD | Mark.UNSURE):
        return
    if frame.marks & (Mark.EXTENDED | Mark.FD):
        book.rule("DNET-CAN-002", seen, _STANDARD + " (this is CAN FD)" * bool(frame.marks & Mark.FD), False)
    elif frame.marks & FOREIGN:
        book.rule("DNET-CAN-002", seen, "no remote frames are sent", False, limits.ADVISORY)
    elif frame.id >= 0x7F0:
        book.rule("DNET-CAN-003", seen, _VALID, False)
    elif 0x7C0 <= frame.id < ids.FAULTED_RESPONSE:
        book.rule("DNET-CAN-004", seen, _GROUP_4, False)


def check_senders(book: Book, activity: Activity, claims: Counter[int]) -> None:
    """The frames that a node is known to have sent are the evidence that it keeps to DeviceNet's."""
    for mac in ids.MACS:
        if count := claims[mac] + sum(map(len, activity.sent(mac))):
            for requirement, name in _RULES.items():
                book.case(requirement, mac, None).check_all(name, np.ones(count, np.bool_), str)


def check_errors(book: Book, restarts: list[int]) -> None:
    """`restarts` are the nodes that began a duplicate MAC ID check after they had been on-line."""
    frames, cases = book.frames, book.cases("DNET-EMC-006", UNKNOWN, None, "the bus")
    reports = np.flatnonzero(frames.marks & int(Mark.ERROR))
    flags = np.count_nonzero((frames.ids[reports] == 0) | (frames.ids[reports] & _FLAGS != 0))
    sound = len(frames) - np.count_nonzero(frames.marks & UNHEARD)
    for case in cases:
        if not book.settings.immunity_test:
            case.not_tested("needs traffic under the disturbances of 9.2.10, and the setting immunity_test")
        elif not frames.sees_errors:
            case.unfit("the adapter or log shows no error frames, so that none were seen proves nothing")
        elif len(frames) - np.count_nonzero(frames.marks & (UNHEARD | OWN)) < _LEAST_FRAMES:
            case.unfit(f"fewer than {_LEAST_FRAMES} frames of the DUT were seen")
        else:
            case.measure(limits.ERROR_SHARE, flags / sound, 0)
            if not flags:
                case.skipped("no error flag was seen; see that the adapter reports them (berr-reporting on)")
    for mac in restarts if book.settings.immunity_test and not book.live else ():
        book.case("DNET-EMC-006", mac, None).check("the node stays on-line", False, "it started again")
