"""Names and cells that several parts of a report use."""

import re

from busbench.model.limits import Basis
from busbench.model.record import Check, Measurement, Record, Result
from busbench_reports.blocks import Cell, joined
from busbench_reports.values import UNJUDGED, status_of
from busbench_reports.words import Words

_CLAUSE = re.compile(r"(\d+|[A-Z](?=\.\d))(\.\d+)*")


def badge(status: str, say: Words, note: str = "") -> Cell:
    """A verdict as a cell."""
    return Cell(say.status(status), status=status, note=note)


def anchor(result: Result, part: str) -> str:
    """The place of a result in the `result` or `evidence` part."""
    name = re.sub(
        r"[^A-Za-z0-9-]", lambda found: f"_{ord(found[0]):x}_", f"{result.requirement}-{result.party}"
    )
    return f"{part}-{name}"


def has_evidence(result: Result) -> bool:
    """Whether the evidence part has a case for it."""
    return result.status in ("fail", "warning") or (result.status not in UNJUDGED and bool(result.findings))


def cited(record: Record) -> str:
    """The standard's designations, with the GOST edition's beside the original's."""
    standard = record.standard
    original = standard.designation or standard.name or record.protocol
    return f"{original} ({standard.gost})" if standard.gost and standard.gost not in original else original


def bases(result: Result) -> set[Basis]:
    """What the limits rest on that gave a result its verdict."""
    items: list[Measurement | Check] = [*result.measurements, *result.checks]
    return {item.basis for item in items if status_of(item) == result.status}


def waived(record: Record, result: Result, say: Words) -> str:
    """The waivers that stand beside a result."""
    waivers = record.waivers_of(result)
    return joined(
        *(say("Waived by {name}: {reason}", name=w.name, reason=w.reason) for w in waivers), by="\n"
    )


def clause_of(result: Result, say: Words) -> str:
    """Such as `clause 5.3.2`, but `Table 44`."""
    return say("clause {clause}", clause=result.clause) if _CLAUSE.match(result.clause) else result.clause


def clause_order(result: Result) -> tuple[bool, list[tuple[int, str]], str]:
    """Sorts 5.9 before 5.10, annexes after both, and tables without a clause last."""
    numbered = _CLAUSE.match(result.clause)
    parts = re.findall(r"\d{1,9}|[^\W\d]+", numbered[0] if numbered else result.clause)
    return not numbered, [(int(p), "") if p.isdecimal() else (10**9, p) for p in parts], result.requirement
