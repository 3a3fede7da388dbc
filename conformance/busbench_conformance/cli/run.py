"""`busbench run`."""

import click

from busbench_conformance.cli import _options


@click.command(short_help="Run a protocol's tests on a rig, and write the report.")
@click.argument("rig")
@click.argument("pytest_args", nargs=-1, type=click.UNPROCESSED, metavar="[-- PYTEST_ARGS]")
@_options.out
@_options.fault
@_options.settings
@_options.profile
@_options.lab
@_options.language
@_options.no_pdf
def command(
    rig: str,
    pytest_args: tuple[str, ...],
    out: str | None,
    fault: str | None,
    assignments: tuple[str, ...],
    profile: str | None,
    lab: str | None,
    language: str | None,
    no_pdf: bool,
) -> int:
    """Run a protocol's tests on RIG: a TOML rig file, or a simulated rig such as sim:iolink."""
    from pathlib import Path

    from busbench_conformance.runner import run_tests
    from pytest_busbench.rigfile import load_rig
    from pytest_busbench.run import Run

    spec = load_rig(rig, fault, assignments, profile)
    run = Run(
        spec, Path(out) if out else None, pdf=not no_pdf, lab=Path(lab) if lab else None, language=language
    )
    return run_tests(run, ["-rN", "--tb=no", *pytest_args]).exit_status
