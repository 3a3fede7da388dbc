"""The run record: `record.json`. Values are in SI base units. Every report shows this and nothing else."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from busbench.errors import InputError
from busbench.files import write_atomically
from busbench.model.figures import Figure, Stored, WaveformFigure
from busbench.model.limits import Basis
from busbench.model.paperwork import Authoriser, Customer, Item, Lab, ReportInfo, Waiver
from busbench.model.verdicts import Rule, Verdict
from busbench.text import read_text

FORMAT = 1
RECORD_FILE = "record.json"
LANGUAGES = ("en", "ru")


class Measurement(Stored):
    """All values of one quantity against one limit."""

    name: str
    unit: str
    count: int
    min: float
    max: float
    low: float | None = None
    high: float | None = None
    #: That of the `worst` value; `None` where it is unknown.
    uncertainty: float | None = None
    basis: Basis = Basis.STANDARD
    clause: str = ""
    note: str = ""
    #: `None` for a value that is only reported.
    verdict: Verdict | None = None
    worst: float | None = None
    #: From `worst` to the nearer limit: positive inside.
    margin: float | None = None
    outside: int = 0
    near: int = 0
    #: The instrument was too coarse for this limit.
    coarse: bool = False
    #: (value, count) pairs, with values rounded so that the list stays short.
    distribution: list[tuple[float, int]] = []
    #: Read by the operator, not by the bench.
    entered: bool = False


class Check(Stored):
    """All cases of one exact comparison: a code, a count, a checksum or an order."""

    name: str
    count: int
    failed: int = 0
    basis: Basis = Basis.STANDARD
    #: Of the first case that failed, or else of the first case.
    expected: str = ""
    observed: str = ""
    #: Judged by the operator, not by the bench.
    entered: bool = False


class Line(Stored):
    """One decoded item near a finding."""

    time_s: float
    text: str
    error: str | None = None


class Finding(Stored):
    """One offender, with its place in the evidence."""

    text: str
    verdict: Verdict = Verdict.FAIL
    basis: Basis = Basis.STANDARD
    time_s: float | None = None
    capture: str = ""
    #: Which of several parties on a bus, such as `MAC ID 5`.
    node: str = ""
    test: str = ""
    exchange: list[Line] = []
    waveform: WaveformFigure | None = None


class Result(Stored):
    """The verdict on one requirement for one party."""

    requirement: str
    party: str
    verdict: Verdict
    reason: str = ""
    measurements: list[Measurement] = []
    checks: list[Check] = []
    findings: list[Finding] = []
    #: A `fail` of advisory limits only: shown as a warning, and fails no run.
    advisory: bool = False
    text: str = ""
    clause: str = ""
    limit: str = ""
    needs: str = ""
    priority: int = 1

    @property
    def failed(self) -> bool:
        """Whether this result fails the run."""
        return self.verdict is Verdict.FAIL and not self.advisory

    @property
    def status(self) -> str:
        """The verdict as reports show it: an advisory miss is a `warning`."""
        return "warning" if self.advisory else self.verdict.value


class Standard(Stored):
    """The document that a suite judges against."""

    name: str = ""
    designation: str = ""
    edition: str = ""
    #: The GOST edition's designation, where there is one.
    gost: str = ""
    #: What every report must say, such as what it does not replace.
    notices: list[str] = []


class EquipmentInfo(Stored):
    """An adapter or instrument of the rig."""

    name: str
    driver: str
    model: str = ""
    serial: str = ""
    calibrated: str = ""
    abilities: list[str] = []
    #: What it can observe and how well it can time.
    notes: list[str] = []


class CaptureInfo(Stored):
    """A capture that was judged."""

    name: str
    format: str = ""
    sha256: str = ""
    clock: str = ""
    time_uncertainty: float | None = None
    assumed: bool = False
    #: What the decoder found, in a line.
    summary: str = ""
    notes: list[str] = []


class Record(Stored):
    """One run or replay."""

    format: int = FORMAT
    complete: bool = True
    simulated: bool = False
    id: str = ""
    version: str = ""
    #: ISO 8601, with the offset from UTC.
    started: str = ""
    finished: str = ""
    protocol: str = ""
    standard: Standard = Standard()
    #: The rig's name; empty for a replay.
    rig: str = ""
    fault: str = ""
    #: Who gave the values that are marked `entered`.
    operator: str = ""
    #: `master` or `device`; empty where both were judged.
    dut: str = ""
    #: What the DUT said of itself, such as its vendor and serial number.
    identity: dict[str, str] = {}
    decision_rule: Rule = Rule.GUARDED
    settings: dict[str, Any] = {}
    #: How each open point of the standard was read.
    readings: dict[str, str] = {}
    equipment: list[EquipmentInfo] = []
    captures: list[CaptureInfo] = []
    notes: list[str] = []
    #: Failures of the bench that belong to no requirement.
    errors: list[str] = []
    results: list[Result] = []
    figures: list[Figure] = []
    #: Of the reports: one of `LANGUAGES`.
    language: str = "en"
    lab: Lab = Lab()
    customer: Customer = Customer()
    item: Item = Item()
    report: ReportInfo = ReportInfo()
    authoriser: Authoriser = Authoriser()
    waivers: list[Waiver] = []

    def waivers_of(self, result: Result) -> list[Waiver]:
        """The waivers that stand beside a result."""
        return [
            w for w in self.waivers if w.requirement == result.requirement and w.party in ("", result.party)
        ]

    def counts(self) -> Counter[str]:
        """Results by verdict, with advisory misses counted apart as `warning`."""
        return Counter(result.status for result in self.results)

    @property
    def verdict(self) -> Verdict:
        """The overall verdict, on the requirements that were judged."""
        counts = self.counts()
        if counts[Verdict.FAIL]:
            return Verdict.FAIL
        if counts[Verdict.ERROR] or self.errors:
            return Verdict.ERROR
        if counts[Verdict.INCONCLUSIVE] or not self.complete:
            return Verdict.INCONCLUSIVE
        return Verdict.PASS if counts[Verdict.PASS] else Verdict.NOT_TESTED

    @property
    def exit_status(self) -> int:
        """0: something passed and nothing failed. 1: a requirement failed. 3: an error, or no verdict."""
        if self.verdict is Verdict.FAIL:
            return 1
        sound = self.complete and self.verdict is not Verdict.ERROR
        return 0 if sound and self.counts()[Verdict.PASS] else 3

    def to_json(self) -> bytes:
        """The content of `record.json`."""
        try:
            return self.model_dump_json().encode()
        except ValueError:
            # The name of a file from another system may hold bytes that are no UTF-8.
            text = json.dumps(self.model_dump(), ensure_ascii=False, default=str)
            spelt = re.sub("[\ud800-\udfff]", lambda found: rf"\\u{ord(found[0]):x}", text)
            return self.model_validate(json.loads(spelt)).model_dump_json().encode()

    def save(self, folder: Path) -> Path:
        """Write `record.json`, whole or not at all."""
        path = folder / RECORD_FILE
        write_atomically(path, self.to_json())
        return path

    @classmethod
    def load(cls, path: Path | str) -> "Record":
        """Read a run's folder, or its `record.json`."""
        path = Path(path)
        path = path / RECORD_FILE if path.is_dir() else path
        try:
            data = json.loads(read_text(path))
            if not isinstance(data, dict) or not isinstance(data.get("format"), int):
                raise InputError(f"{path} is not a run record. Give the folder that a run wrote.")
            if data["format"] > FORMAT:
                raise InputError(f"{path} has format {data['format']}, from a later busbench. Upgrade.")
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise InputError(f"{path} is damaged at {place}: {first['msg']}. Replay its evidence.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON ({error}). Replay its evidence.") from None
