"""`busbench replay`."""

import click

from busbench_conformance.cli import _options


@click.command(short_help="Judge captured traces, and write the report.")
@click.argument("captures", nargs=-1, required=True, metavar="CAPTURE...")
@click.option("--protocol", required=True, metavar="P", help="Such as iolink.")
@_options.settings
@_options.profile
@_options.merge
@click.option(
    "--jobs", type=click.IntRange(1, 60), default=1, metavar="N", help="Judge this many files at a time."
)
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
    jobs: int,
    out: str | None,
    lab: str | None,
    language: str | None,
    no_pdf: bool,
) -> int:
    """Judge capture files, folders of them, or a run's evidence, by the same passive checks as a live run."""
    from pathlib import Path

    from busbench.errors import InputError
    from busbench.files import new_run_folder, refuse_earlier_run
    from busbench.judging import build_record, now
    from busbench.model.judge import Ledger
    from busbench.profiles import combine
    from busbench.suite import load_suite
    from busbench_conformance.cli._captures import capture_files, given_settings
    from busbench_conformance.replaying import judge_files
    from busbench_reports.console import summary
    from pytest_busbench.results import report_facts, save_results

    suite = load_suite(protocol)
    given = given_settings(suite, profile, assignments)
    common = combine(suite, *given)
    facts = report_facts(Path(lab) if lab else None, language)
    facts.update(started=now(), simulated=False)
    if out:
        refuse_earlier_run(Path(out))
    files, named = capture_files(captures), set(map(Path, captures))
    groups = [files] if merge else [[file] for file in files]
    ledger, used = Ledger(), []
    for group, judged in zip(groups, judge_files(suite.name, groups, given, jobs), strict=True):
        if not isinstance(judged, InputError):
            ledger.add(judged.ledger)
            used.append(judged.settings)
            facts["simulated"] |= judged.simulated
        elif merge or group[0] in named:
            raise judged
        else:
            # One bad file in a folder costs no other its verdict, but the whole must not look like a pass.
            ledger.errors.append(f"Not judged: {judged}")
    if not used:
        raise InputError(ledger.errors[0].removeprefix("Not judged: "))
    one_dut = len({settings.dut for settings in used}) == 1
    record = build_record(suite, used[0] if one_dut else common, ledger, **facts)
    folder = new_run_folder(Path(out) if out else None, suite.name)
    click.echo(summary(record))
    for path in save_results(record, folder, pdf=not no_pdf):
        click.echo(f"Wrote {path}")
    return record.exit_status
