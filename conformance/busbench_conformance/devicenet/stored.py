"""Changing attributes that a DUT keeps over a power cycle, and putting them back."""

from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.devicenet import cip
from busbench_conformance.devicenet.client import Link, told
from busbench_conformance.devicenet.dut import Dut
from pytest_busbench.undo import restorer


@restorer
def put_back(node: Dut, class_id: int, attribute: int, value: str, serial: int | None) -> None:
    """Set a stored attribute to what it was."""
    node.tidy()
    node.ready()
    link = node.link()
    if link.number(cip.IDENTITY, 1, cip.SERIAL) != serial:
        raise NotTestedError("another DUT is connected")
    reply = link.set(class_id, 1, attribute, bytes.fromhex(value))
    if reply is None or not reply.ok:
        raise NotTestedError(f"setting the old value gave {told(reply)}")


def change(node: Dut, link: Link, what: str, class_id: int, attribute: int, value: bytes) -> None:
    """Set an optional attribute that the DUT may store, until the test ends."""
    if (old := link.number(class_id, 1, attribute)) is None:
        raise NotApplicableError(f"the DUT has no {what}")
    node.rig.require_permission("settings")
    serial = link.number(cip.IDENTITY, 1, cip.SERIAL)
    before = old.to_bytes(len(value), "little").hex()
    undo = node.rig.undo.add(
        put_back, what, class_id=class_id, attribute=attribute, value=before, serial=serial
    )
    reply = link.set(class_id, 1, attribute, value)
    if reply is None or not reply.ok:
        if reply:
            undo.cancel()
        raise NotTestedError(f"setting the {what} gave {told(reply)}")
