"""`busbench coverage`."""

import click


@click.command(short_help="List the requirements: which are automated or guided, and why others are not.")
@click.option("--protocol", metavar="P", help="One protocol.  [default: all]")
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text", show_default=True)
def command(protocol: str | None, form: str) -> None:
    """List each requirement with the seeded faults that prove its check, or the reason why it has none."""
    import json

    from busbench.suite import load_suite, protocol_names
    from busbench_conformance.coverage import coverage

    tables = {name: coverage(load_suite(name)) for name in ([protocol] if protocol else protocol_names())}
    if form == "json":
        listing = [
            {
                "requirement": row.requirement.id,
                "automated": row.automated,
                "reason": row.reason,
                "faults": [{"name": fault.name, "rig": f"sim:{fault.rig}"} for fault in row.faults],
                "guided": row.guided,
                "protocol": name,
                "needs": row.requirement.needs,
                "priority": row.requirement.priority,
                "text": row.requirement.text,
            }
            for name, rows in tables.items()
            for row in rows
        ]
        click.echo(json.dumps(listing, indent=1))
        return
    for name, rows in tables.items():
        click.secho(name, bold=True)
        for row in rows:
            faults = ", ".join(dict.fromkeys(fault.name for fault in row.faults))
            state = (
                f"automated: {faults}"
                if row.automated
                else f"{'guided' if row.guided else 'no'}: {row.reason}"
            )
            click.echo(
                f"  {row.requirement.id:<14} {row.requirement.needs:<8} P{row.requirement.priority} {state}"
            )
    for name, rows in tables.items():
        core = [
            r
            for r in rows
            if r.requirement.priority == 1 and r.requirement.needs not in ("fixture", "manual")
        ]
        click.echo(
            f"{name}: {sum(row.automated for row in rows)} of {len(rows)} automated; "
            f"{sum(row.automated for row in core)} of {len(core)} priority 1 trace, waveform and active rows"
            f"; {sum(row.guided and not row.automated for row in rows)} more are guided"
        )
