import math

import numpy as np
import pytest

from busbench.model.judge import Judge, Ledger
from busbench.model.limits import Basis, Limit
from busbench.model.record import Record
from busbench.model.requirements import Requirement
from busbench.model.verdicts import Rule

PULSE = Limit("T_WU", "s", 75e-6, 85e-6)
GAP = Limit("t1", "s", 0, 4e-6, floor=True)
LEAST = Limit("pause", "s", low=1e-3)
ADVICE = Limit("advice", "s", high=80e-6, basis=Basis.ADVISORY)
ROW = Requirement("R-1", "A rule", parties=("device",))


def judged(feed, rule=Rule.GUARDED):
    judge = Judge({"R-1": ROW}, "device", rule)
    feed(judge.on("R-1"))
    return judge.ledger.tally("R-1", "device").result(ROW, "nothing seen")


@pytest.mark.parametrize(
    ("value_us", "guarded", "simple", "guard_band"),
    [
        # The worked example of ILAC-G8 with U = 0.2 us.
        (84.7, "pass", "pass", "pass"),
        (84.8, "pass", "pass", "pass"),
        (84.9, "inconclusive", "pass", "fail"),
        (85.0, "inconclusive", "pass", "fail"),
        (85.1, "inconclusive", "fail", "fail"),
        (85.3, "fail", "fail", "fail"),
        (74.7, "fail", "fail", "fail"),
        (75.1, "inconclusive", "pass", "fail"),
    ],
)
def test_decision_rules(value_us, guarded, simple, guard_band):
    found = [judged(lambda c: c.measure_time(PULSE, value_us * 1000, 200), rule).verdict for rule in Rule]
    assert found == [guarded, simple, guard_band]


@pytest.mark.parametrize("rule", Rule)
@pytest.mark.parametrize("uncertainty", [5e-6, 1e-3, math.inf, math.nan])
def test_a_coarse_instrument_passes_nothing_under_any_rule(rule, uncertainty):
    assert judged(lambda c: c.measure(PULSE, 80e-6, uncertainty), rule).verdict == "inconclusive"


def test_a_coarse_instrument_still_shows_a_gross_fault():
    assert judged(lambda c: c.measure(PULSE, 5e-3, 1e-3)).verdict == "fail"


def test_a_fine_instrument_overrules_a_coarse_one_only_for_the_same_quantity():
    def both(case):
        case.measure(PULSE, 80e-6, 1e-3)
        case.measure(PULSE, 81e-6, 1e-8)

    assert [(m.count, m.min) for m in judged(both).measurements] == [(1, 81e-6)]
    assert judged(both).verdict == "pass"
    assert judged(lambda c: (both(c), c.measure(LEAST, 2e-3, 5e-3))).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("gap", "verdict"), [(0, "pass"), (-3e-8, "pass"), (-1e-6, "fail"), (3.99e-6, "inconclusive")]
)
def test_a_floor_is_not_guarded(gap, verdict):
    assert judged(lambda c: c.measure(GAP, gap, 4e-8)).verdict == verdict


def test_no_evidence_is_never_a_pass():
    assert judged(lambda c: c.measure(PULSE, [], 0)).verdict == "not_tested"
    assert judged(lambda c: c.check_all("rule", [], str)).verdict == "not_tested"
    assert judged(lambda c: c.measure(Limit("only reported", "s"), 1, 0)).verdict == "not_tested"
    assert judged(lambda c: c.measure(PULSE, [80e-6, math.nan], 0)).verdict == "inconclusive"


def test_an_advisory_miss_is_a_fail_that_fails_no_run():
    result = judged(lambda c: (c.measure(PULSE, 82e-6, 0), c.measure(ADVICE, 82e-6, 0)))
    assert (result.verdict, result.advisory, result.failed) == ("fail", True, False)
    passed = judged(lambda c: c.expect("code", 1, 1))
    assert Record(results=[result, passed]).exit_status == 0


def test_warnings_never_crowd_out_the_failure():
    result = judged(lambda c: (c.measure(ADVICE, [82e-6] * 50, 0), c.measure(PULSE, 90e-6, 0)))
    assert result.failed
    assert result.reason.startswith("T_WU = 90 us")


def test_a_million_values_give_one_measurement_with_the_worst_and_a_few_offenders():
    values = np.full(1_000_000, 80e-6)
    values[1000:1100], values[1050] = 86e-6, 90e-6
    result = judged(lambda c: c.measure(PULSE, values, 1e-8, at=np.arange(len(values))))
    (m,) = result.measurements
    assert (m.count, m.outside, m.max, m.margin) == (1_000_000, 100, 90e-6, pytest.approx(-5e-6))
    assert [f.time_s for f in result.findings] == pytest.approx([n * 1e-9 for n in range(1000, 1005)])
    assert sum(count for _, count in m.distribution) == m.count


def test_ledgers_add_up_through_their_stored_form():
    total = Ledger()
    for value in (80e-6, 90e-6, 76e-6):
        judge = Judge({"R-1": ROW}, "device", Rule.GUARDED)
        judge.on("R-1").measure(PULSE, value, 1e-8)
        total.add(Ledger.model_validate_json(judge.ledger.model_dump_json()))
    (m,) = total.tally("R-1", "device").measurements
    assert (m.count, m.min, m.max, m.worst, m.verdict) == (3, 76e-6, 90e-6, 90e-6, "fail")


def test_the_party_that_is_not_the_dut_is_never_judged():
    judge = Judge({"R-1": ROW}, "master", Rule.GUARDED)
    judge.on("R-1").expect("code", 1, 2)
    assert not judge.ledger.tallies


@pytest.mark.parametrize(
    ("feeds", "status"),
    [
        ([lambda c: c.expect("a", 1, 1), lambda c: c.inconclusive("?")], 0),
        ([lambda c: c.expect("a", 1, 2), lambda c: c.error("broke")], 1),
        ([lambda c: c.expect("a", 1, 1), lambda c: c.error("broke")], 3),
        ([lambda c: c.inconclusive("?"), lambda c: None], 3),
    ],
)
def test_exit_status(feeds, status):
    assert Record(results=[judged(feed) for feed in feeds]).exit_status == status
