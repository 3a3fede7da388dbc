"""`busbench doctor`."""

import textwrap
from typing import TYPE_CHECKING

import click

from busbench_conformance.cli import _options

if TYPE_CHECKING:
    from busbench_conformance.reach import Reach


@click.command(short_help="Check a rig, measure its latency, and say what it can judge.")
@click.argument("rig")
@click.option("--list", "listing", is_flag=True, help="Name the requirements, not only their number.")
@_options.fault
@_options.settings
@_options.profile
def command(
    rig: str, listing: bool, fault: str | None, assignments: tuple[str, ...], profile: str | None
) -> int:
    """Open each adapter and instrument of RIG, power the DUT and see that it answers. Nothing is judged.

    The exit status is 0 when the rig is ready for a run, and 3 when it is not.
    """
    from busbench_conformance.doctoring import Doctor, Line
    from busbench_conformance.reach import reach
    from busbench_reports.plain import printable
    from pytest_busbench.rigfile import load_rig

    spec = load_rig(rig, fault, assignments, profile, measured=False)
    problems = []

    def tell(line: Line) -> None:
        problems.extend([line] * (not line.sound))
        word = click.style("ok     ", fg="green") if line.sound else click.style("PROBLEM", fg="red")
        text = f"\n{'':19}".join(map(printable, line.text.splitlines()))
        click.echo(f"{word} {printable(line.subject):<10} {text}")

    click.echo(f"{spec.suite.standard.name}, {spec.settings.dut} under test on {spec.name}")
    doctor = Doctor(spec, tell)
    if doctor.examine():
        _show(reach(spec.suite, str(spec.settings.dut), doctor.abilities), listing)
    click.echo("\nThe rig is not ready." if problems else f"\nThe rig is ready: busbench run {rig}")
    return 3 if problems else 0


def _show(reach: "Reach", listing: bool) -> None:
    def say(text: str, names: list[str]) -> None:
        click.echo(text)
        if listing and names:
            click.echo(
                textwrap.fill(
                    " ".join(names),
                    100,
                    break_on_hyphens=False,
                    initial_indent=" " * 4,
                    subsequent_indent=" " * 4,
                )
            )

    say(
        f"\nThis rig can judge {len(reach.judged)} of the {reach.total} requirements on this DUT.",
        reach.judged,
    )
    for words in dict.fromkeys(reach.lacking.values()):
        names = [name for name, lacks in reach.lacking.items() if lacks == words]
        say(f"  {len(names):>3} more: {words}", names)
    if reach.guided:
        say(f"An operator can add {len(reach.guided)}: `busbench steps` lists how.", reach.guided)
    if reach.unlocked:
        say(f"The one addition that unlocks most ({len(reach.unlocked)}): {reach.addition}.", reach.unlocked)
