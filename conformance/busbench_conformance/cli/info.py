"""`busbench info`: what a capture holds."""

import click

from busbench_conformance.cli import _options


@click.command("info")
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@_options.settings
@click.option("--format", "form", type=click.Choice(["text", "json"], case_sensitive=False), default="text")
@click.option("--merge", is_flag=True, help="The files hold the channels of one acquisition.")
def command(captures: tuple[str, ...], assignments: tuple[str, ...], form: str, merge: bool) -> int:
    """Show a capture's format, channels and clock."""
    import json

    from busbench.captures import merge_captures
    from busbench.captures.summary import read_for_summary, summary, summary_text
    from busbench.errors import InputError
    from busbench.settings import Settings, parse_assignments, validate

    settings = validate(Settings, parse_assignments(assignments), "--set")
    if len(captures) > 1 and not merge and form == "json":
        raise InputError("--format json describes one capture. Give one file, or add --merge.")
    found = [read_for_summary(path, settings) for path in captures]
    shown = [merge_captures(found)] if merge else found
    if form == "json":
        click.echo(json.dumps(summary(shown[0]), indent=2, allow_nan=False))
    else:
        click.echo("\n\n".join(map(summary_text, shown)))
    return 0
