"""`busbench replay`."""

import click

from busbench_conformance.cli import _options


@click.command(short_help="Judge captured traces, and write the report.")
@click.argument("captures", nargs=-1, required=True, metavar="CAPTURE...")
@click.option("--protocol", required=True, metavar="P", help="Such as iolink.")
@_options.settings
@_options.profile
@_options.merge
@_options.out
@_options.lab
@_options.language
@_options.no_pdf
def command(
    captures: tuple[str, ...],
    protocol: str,
    assignments: tuple[str, ...],
    profile: str | None,
    merge: bool,
    out: str | None,
    lab: str | None,
    language: str | None,
    no_pdf: bool,
) -> int:
    """Judge capture files, or the evidence in a run's folder, by the same passive checks as a live run."""
    from pathlib import Path

    from busbench.files import new_run_folder, sha256
    from busbench.judging import build_record, judge_capture, now
    from busbench.model.judge import Ledger
    from busbench.profiles import combine
    from busbench.suite import load_suite
    from busbench_conformance.cli._captures import capture_files, given_settings, read_all, settings_for
    from busbench_reports.console import summary
    from pytest_busbench.results import report_facts, save_results

    suite = load_suite(protocol)
    given = given_settings(suite, profile, assignments)
    facts = report_facts(Path(lab) if lab else None, language)
    facts.update(started=now(), simulated=False)
    ledger, used = Ledger(), []
    for capture, files in read_all(capture_files(captures), combine(suite, *given), merge):
        used.append(settings_for(suite, capture, given))
        ledger.add(judge_capture(suite, capture, used[-1], " ".join(map(sha256, files))))
        facts["simulated"] |= capture.simulated
    one_dut = len({settings.dut for settings in used}) == 1
    record = build_record(suite, used[0] if one_dut else combine(suite, *given), ledger, **facts)
    folder = new_run_folder(Path(out) if out else None, suite.name)
    click.echo(summary(record))
    for path in save_results(record, folder, pdf=not no_pdf):
        click.echo(f"Wrote {path}")
    return record.exit_status
