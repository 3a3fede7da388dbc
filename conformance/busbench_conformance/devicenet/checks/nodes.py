"""What the nodes say of themselves, for the report."""

from collections import defaultdict

from busbench.model.figures import TableFigure
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet.codec import Claim, Request
from busbench.protocols.devicenet.seen import Kind, Seen
from busbench_conformance.devicenet.checks.book import OWN, Book

_LABELS = {
    cip.VENDOR: "Vendor ID",
    cip.DEVICE_TYPE: "Device type",
    cip.PRODUCT_CODE: "Product code",
    cip.REVISION: "Revision",
    cip.SERIAL: "Serial number",
    cip.NAME: "Product name",
}
_READS: dict[Request | None, int] = {Request(cip.GET, cip.IDENTITY, 1, bytes([n])): n for n in _LABELS}


def _text(attribute: int, data: bytes) -> str:
    if attribute == cip.NAME:
        return data[1:256].decode("latin-1")
    if attribute == cip.REVISION:
        return ".".join(map(str, data[:2]))
    return f"0x{codec.number(data[:4]):08X}" if attribute == cip.SERIAL else str(codec.number(data[:2]))


class Nodes:
    """Gathers identities from duplicate MAC ID frames and from reads of the Identity object."""

    def __init__(self) -> None:
        self.facts: dict[int, dict[str, str]] = defaultdict(dict)

    def add(self, seen: Seen) -> None:
        """Take any frame that the network followed."""
        if seen.frame.marks & OWN:
            return
        if seen.kind is Kind.DUPLICATE and len(seen.frame.data) == 7:
            claim = Claim.parse(seen.frame.data)
            self.facts[seen.sender] |= {
                "Vendor ID": str(claim.vendor),
                "Serial number": f"0x{claim.serial:08X}",
            }
        elif (
            seen.body and seen.body[0] == cip.GET | cip.REPLY and seen.asked and seen.asked.request in _READS
        ):
            attribute = _READS[seen.asked.request]
            self.facts[seen.sender][_LABELS[attribute]] = _text(attribute, seen.body[1:])

    def close(self, book: Book) -> None:
        """Name the DUT if there is one; list the nodes of a network."""
        judged = {
            mac: parties[0]
            for mac in self.facts
            if (parties := book.parties(mac, None)) and book.judge.judges(parties[0])
        }
        if len(judged) == 1:
            [(mac, party)] = judged.items()
            book.judge.identify(party, {"MAC ID": str(mac), **self.facts[mac]})
        elif judged:
            rows = [
                [str(mac), party, *(self.facts[mac].get(label, "") for label in _LABELS.values())]
                for mac, party in sorted(judged.items())
            ]
            book.judge.figure(
                TableFigure(
                    key="nodes", title="Nodes", columns=["MAC ID", "Role", *_LABELS.values()], rows=rows
                )
            )
