"""The record as JUnit XML. It is red exactly when the run's exit status is not 0."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from busbench.files import write_atomically
from busbench.model.record import Record, Result
from busbench_reports.blocks import joined
from busbench_reports.console import details, measurement_line
from busbench_reports.plain import printable
from busbench_reports.values import commonest_reason


def write_junit(record: Record, path: Path) -> None:
    """A test case for each result. What neither passed nor failed is skipped, never shown as passed."""
    name = record.protocol or "busbench"
    root = Element("testsuites")
    suite = _add(root, "testsuite", name=f"{name} (SIMULATED)" if record.simulated else name)
    if record.started:
        suite.set("timestamp", printable(record.started[:19]))
    properties = SubElement(suite, "properties")
    for key in ("id", "verdict", "simulated", "complete", "rig", "fault", "dut", "decision_rule", "version"):
        value = getattr(record, key)
        _add(
            properties,
            "property",
            name=key,
            value=str(value).lower() if isinstance(value, bool) else str(value),
        )
    for result in record.results:
        case = _add(suite, "testcase", classname=f"{name}.{result.party}", name=result.requirement)
        _fill(case, record, result)
    if problem := _problem(record):
        _add(_add(suite, "testcase", classname=name, name="run"), "error", message=problem)
    for attribute, tag in (
        ("tests", "testcase"),
        ("failures", "failure"),
        ("errors", "error"),
        ("skipped", "skipped"),
    ):
        suite.set(attribute, str(len(suite.findall(f".//{tag}"))))
    indent(root)
    write_atomically(Path(path), tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _add(parent: Element, tag: str, *lines: str, **attributes: str) -> Element:
    """XML cannot hold control characters, not even escaped."""
    element = SubElement(parent, tag, {key: printable(value) for key, value in attributes.items()})
    element.text = "\n".join(map(printable, lines)) or None
    return element


def _fill(case: Element, record: Record, result: Result) -> None:
    if result.status != "pass":
        tag = {"fail": "failure", "error": "error"}.get(result.status, "skipped")
        message = joined(result.status.replace("_", " ") if tag == "skipped" else "", result.reason, by=": ")
        _add(case, tag, *details(record, result), type=result.status, message=message)
    if result.measurements:
        _add(case, "system-out", *map(measurement_line, result.measurements))


def _problem(record: Record) -> str:
    """What is wrong with the run as a whole, which no requirement's case would show."""
    counts = record.counts()
    empty = not (counts["pass"] or counts["fail"] or counts["error"])
    return joined(
        "" if record.complete else "INCOMPLETE: the run stopped before its end",
        *record.errors,
        joined("nothing could be judged", commonest_reason(record), by=": ") if empty else "",
        by="; ",
    )
