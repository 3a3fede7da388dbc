"""Every check proves itself: a sound DUT passes, each seeded fault fails, and a silent bus passes nothing."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from busbench.model.record import Record, Result
from busbench.model.requirements import matching
from busbench.model.verdicts import Verdict
from busbench.suite import SILENT, load_simulation, load_suite
from busbench_conformance.coverage import declared_tests
from busbench_conformance.runner import run_tests
from pytest_busbench.marks import Marks
from pytest_busbench.rigfile import SIM, load_rig
from pytest_busbench.run import Run


@dataclass(frozen=True)
class Trial:
    """One run of a simulated rig; without a fault, of its sound DUT."""

    rig: str
    fault: str | None = None

    def __str__(self) -> str:
        return f"{SIM}{self.rig} {self.fault or 'sound'}"


def trials(protocol: str) -> list[Trial]:
    """All runs that prove a protocol's checks."""
    suite = load_suite(protocol)
    plain = [Trial(rig.name, fault) for rig in suite.simulations for fault in (None, SILENT)]
    return plain + [Trial(fault.rig, fault.name) for fault in suite.faults]


def problems(trial: Trial) -> list[str]:
    """Run a trial, and say what did not come out as it must."""
    suite, simulation = load_simulation(trial.rig)
    proven = {name for fault in suite.faults if fault.rig == trial.rig for name in fault.fails}
    fault = suite.fault(trial.fault, trial.rig) if trial.fault else None
    only = fault.fails if fault and fault.fails else None if simulation.general else proven
    record = _run(trial, suite.name, only)
    found = [f"bench error: {error}" for error in record.errors]
    results = [result for result in record.results if result.party == record.dut]
    failed = [result for result in results if result.verdict is Verdict.FAIL]
    if fault is None:
        found += [
            _told(r, "must pass")
            for r in results
            if r.requirement in proven and r.verdict is not Verdict.PASS
        ]
        found += [_told(r, "must not fail") for r in failed if r.requirement not in proven]
    elif fault.name == SILENT:
        found += [_told(r, "must not pass") for r in results if r.verdict is Verdict.PASS]
    else:
        by_id = {result.requirement: result for result in results}
        for name in fault.fails:
            if name not in by_id:
                found.append(f"{name} does not bind the {record.dut}")
            elif by_id[name].verdict is not Verdict.FAIL:
                found.append(_told(by_id[name], "must fail"))
        allowed = matching(fault.fails + fault.also, suite.requirements)
        found += [_told(r, "must not fail") for r in failed if r.requirement not in allowed]
    return found


def _run(trial: Trial, protocol: str, only: Collection[str] | None) -> Record:
    files = None
    if only is not None:
        files = sorted(
            {path for path, marks in _tests(protocol) if not set(only).isdisjoint(marks.requirements)}
        )
    run = Run(load_rig(SIM + trial.rig, trial.fault), keep=False)
    return run_tests(run, quiet=True, only=only, files=files)


@cache
def _tests(protocol: str) -> list[tuple[Path, Marks]]:
    return declared_tests(load_suite(protocol))


def _told(result: Result, rule: str) -> str:
    return f"{result.requirement} {rule}, but is {result.verdict.value}: {result.reason}".rstrip(": ")
