"""`busbench selftest`."""

import click


@click.command(short_help="Prove every check against sound and faulty simulated DUTs.")
@click.option("--protocol", metavar="P", help="One protocol.  [default: all]")
@click.option(
    "--match", default="", metavar="TEXT", help="Only the trials whose rig or fault holds this text."
)
def command(protocol: str | None, match: str) -> int:
    """Show that sound DUTs pass, each seeded fault fails what it names, and silence passes nothing."""
    from busbench.errors import BenchError, InputError
    from busbench.suite import protocol_names
    from busbench_conformance.selftest import problems, trials

    protocols = [protocol] if protocol else protocol_names()
    chosen = [trial for name in protocols for trial in trials(name) if match in str(trial)]
    if not chosen:
        raise InputError(f"No trial matches '{match}'. `busbench coverage` lists the faults.")
    wrong = 0
    for trial in chosen:
        found = problems(trial)
        wrong += bool(found)
        click.echo("\n      ".join([f"{'WRONG' if found else 'ok   '} {trial}", *found]))
    if wrong:
        raise BenchError(f"{wrong} of {len(chosen)} trials came out wrong. Do not trust those checks.")
    click.echo(f"All {len(chosen)} trials came out as they must.")
    return 0
