"""`busbench play`."""

from collections import Counter
from typing import Any

import click

from busbench_conformance.cli import _options

_MOST_WRITES = 40
_MOST_DIFFERENCES = 10


@click.command(short_help="Send one side of a capture to a DUT, and compare its answers.")
@click.argument("capture")
@click.option(
    "--rig", required=True, metavar="RIG", help="Its DUT stands in for one party; the other is sent."
)
@click.option("--yes", "-y", is_flag=True, help="Send the capture's writes without asking.")
@click.option("--exact", is_flag=True, help="A value that differs is a failure too, not a warning.")
@_options.out
@_options.fault
@_options.settings
@_options.profile
@_options.lab
@_options.language
@_options.no_pdf
def command(capture: str, rig: str, yes: bool, exact: bool, **given: Any) -> int:
    """Play CAPTURE to the DUT of RIG with its timing, compare the answers, and judge the new traffic.

    What the capture writes stays written. The exit status is 1 when more than values differ.
    """
    from pathlib import Path

    from busbench.files import refuse_earlier_run
    from busbench_conformance.staging import perform, scripts_of
    from busbench_reports.console import summary
    from busbench_reports.plain import printable
    from pytest_busbench.rigfile import load_rig
    from pytest_busbench.run import Run

    spec = load_rig(rig, given["fault"], given["assignments"], given["profile"])
    out, lab = (given[name] and Path(given[name]) for name in ("out", "lab"))
    if out:
        refuse_earlier_run(out)
    scripts = scripts_of(Path(capture), spec)
    if not yes:
        _agree_to([printable(write) for script in scripts for write in script.writes])
    seconds = sum(script.cues[-1].time_ns - script.cues[0].time_ns for script in scripts) / 1e9
    click.echo(
        f"Playing {sum(len(script.cues) for script in scripts)} turns, {seconds:.1f} s in the capture."
    )
    run = Run(spec, out, pdf=not given["no_pdf"], lab=lab, language=given["language"])
    record, performance = perform(run, Path(capture), scripts, exact=exact)
    if performance.heard:
        count = len(performance.differences)
        click.echo(f"{count or 'No'} difference{'s' * (count != 1)} from the capture{':' if count else '.'}")
        for each in sorted(performance.differences, key=lambda each: not each.in_shape)[:_MOST_DIFFERENCES]:
            click.echo(printable(f"  {'' if each.in_shape else 'only in a value, '}{each}"))
    click.echo(f"\n{summary(record)}")
    for path in run.written:
        click.echo(f"Wrote {path}")
    return record.exit_status


def _agree_to(writes: list[str]) -> None:
    from busbench.errors import InputError
    from pytest_busbench.attendance import at_terminal

    if not writes:
        return
    counts = Counter(writes)
    click.echo("The capture holds writes. They may change the DUT or move its outputs, and are not undone:")
    for text, count in list(counts.items())[:_MOST_WRITES]:
        click.echo(f"  {text}{f' ({count} times)' * (count > 1)}")
    if len(counts) > _MOST_WRITES:
        click.echo(f"  and {len(counts) - _MOST_WRITES} more; `busbench decode` lists them")
    if not (at_terminal() and click.confirm("Send them?")):
        raise InputError("Nothing was sent. Give --yes to send these writes.")
