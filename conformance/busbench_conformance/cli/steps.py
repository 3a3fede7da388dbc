"""`busbench steps`."""

import click

from busbench_conformance.cli import _options


@click.command(short_help="List a rig's guided steps, as a file of answers to fill in.")
@click.argument("rig")
@click.option("--out", metavar="FILE", help="Write the file, for `busbench run --answers`.")
@_options.settings
def command(rig: str, out: str | None, assignments: tuple[str, ...]) -> None:
    """List what an operator wires and reads for the DUT of RIG. The rig is not opened."""
    from pathlib import Path

    from busbench.files import write_new
    from pytest_busbench.answer_sheet import answer_sheet
    from pytest_busbench.rigfile import load_rig

    spec = load_rig(rig, assignments=assignments)
    sheet = answer_sheet(spec.suite, str(spec.settings.dut))
    if out is None:
        click.echo(sheet, nl=False)
        return
    write_new(Path(out), sheet)
    click.echo(f"Wrote {out}. Fill it in, then: busbench run {rig} --answers {out}")
