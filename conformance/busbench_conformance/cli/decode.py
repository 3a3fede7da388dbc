"""`busbench decode`."""

import click

from busbench_conformance.cli import _options


@click.command(short_help="Show what a capture holds, message by message.")
@click.argument("captures", nargs=-1, required=True, metavar="CAPTURE")
@click.option("--protocol", required=True, metavar="P", help="A protocol such as iolink, or uart or can.")
@_options.settings
@_options.profile
@_options.merge
@click.option(
    "--format", "form", type=click.Choice(["text", "csv", "jsonl"]), default="text", show_default=True
)
def command(
    captures: tuple[str, ...],
    protocol: str,
    assignments: tuple[str, ...],
    profile: str | None,
    merge: bool,
    form: str,
) -> int:
    """Decode a capture without judging it. Items go to standard output, and the summary to standard error."""
    import sys

    from busbench_conformance.cli._decoders import decode_files
    from busbench_conformance.cli._listing import write_items

    count = 0
    for notes, decoded in decode_files(captures, protocol, assignments, profile, merge):
        try:
            count += write_items(decoded.items(), form, sys.stdout, header=not count)
        except BrokenPipeError:
            return 0
        for line in (*notes, decoded.summary):
            click.echo(line, err=True)
    return 0 if count else 3
