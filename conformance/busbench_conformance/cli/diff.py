"""`busbench diff`: what changed between two runs."""

import click


@click.command()
@click.argument("before", metavar="DIR")
@click.argument("after", metavar="DIR")
def command(before: str, after: str) -> int:
    """Compare an earlier run with a later one.

    Changed verdicts come first, then shrinking margins. The exit status is 1 on a regression: a new
    failure, or a requirement that was met and is no longer shown to be.
    """
    from busbench.model.record import Record
    from busbench_reports.diff import compare, describe

    difference = compare(Record.load(before), Record.load(after))
    click.echo(describe(difference))
    return 1 if difference.regressions else 0
