"""`busbench demo`."""

import click

from busbench_conformance.cli import _options

#: Folder, heading, rig, fault, and the exit status that the run must have.
_RUNS = (
    ("sound-device", "A sound IO-Link device", "sim:iolink", None, 0),
    ("faulty-master", "A master with a bad wake-up pulse and a closed eye", "sim:iolink-master", "demo", 1),
)


@click.command(short_help="Test a sound device and a faulty master, both simulated.")
@_options.out
def command(out: str | None) -> int:
    """Run the IO-Link suite on a sound device and on a faulty master, both simulated, and write both reports.

    The exit status is 0 when the device passes and the master's faults are caught.
    """
    from pathlib import Path

    from busbench.errors import BenchError
    from busbench.files import new_run_folder
    from busbench_conformance.runner import run_tests
    from busbench_reports.console import summary
    from pytest_busbench.rigfile import load_rig
    from pytest_busbench.run import Run

    folder = new_run_folder(Path(out) if out else None, "demo")
    for name, heading, rig, fault, status in _RUNS:
        run = Run(load_rig(rig, fault), folder / name)
        click.secho(f"{heading}: busbench run {rig}{f' --fault {fault}' if fault else ''}", bold=True)
        record = run_tests(run, quiet=True)
        click.echo(summary(record) + "\n")
        if record.exit_status != status:
            raise BenchError(f"The demo's run on {rig} came out wrong. Run `busbench selftest`.")
    click.echo("The device passed, and the master's faults were caught. Open the reports:")
    for name, *_ in _RUNS:
        click.echo(f"  {folder / name / 'report.pdf'}")
    return 0
