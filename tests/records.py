"""Reading results back."""

from busbench.model.record import Record


def verdicts(record_or_folder, party=None):
    """Verdicts by requirement; for a replay that judges both parties, name one."""
    record = record_or_folder if isinstance(record_or_folder, Record) else Record.load(record_or_folder)
    party = party or record.dut
    return {r.requirement: r.verdict.value for r in record.results if not party or r.party == party}


def having(record_or_folder, verdict):
    """The requirements with this verdict for any party."""
    record = record_or_folder if isinstance(record_or_folder, Record) else Record.load(record_or_folder)
    return {r.requirement for r in record.results if r.verdict.value == verdict}


def result(record, requirement, party=None):
    return next(r for r in record.results if r.requirement == requirement and party in (None, r.party))
