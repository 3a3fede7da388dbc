"""`busbench run`."""

from typing import Any

import click

from busbench_conformance.cli import _options

_QUIET = ("-rN", "--tb=no")


@click.command(short_help="Run a protocol's tests on a rig, and write the report.")
@click.argument("words", nargs=-1, type=click.UNPROCESSED, metavar="RIG [-- PYTEST_ARGS]")
@click.option("--rig", "rigs", multiple=True, metavar="RIG", help="A further rig, to run side by side.")
@_options.out
@click.option(
    "--resume",
    is_flag=False,
    flag_value="",
    metavar="[DIR]",
    help="Go on with an interrupted run.  [default: --out, or else the newest]",
)
@click.option("--operator", metavar="NAME", help="Ask this person at the terminal for the guided steps.")
@click.option("--answers", metavar="FILE", help="Answers to the guided steps; `busbench steps` drafts them.")
@_options.fault
@_options.settings
@_options.profile
@_options.lab
@_options.language
@_options.no_pdf
def command(words: tuple[str, ...], rigs: tuple[str, ...], **given: Any) -> int:
    """Run a protocol's tests on RIG: a TOML rig file, or a simulated rig such as sim:iolink."""
    from pathlib import Path

    from busbench_conformance.runner import run_side_by_side, run_tests
    from pytest_busbench.attendance import attending
    from pytest_busbench.checkpoint import folder_of
    from pytest_busbench.rigfile import load_rig
    from pytest_busbench.run import Run

    if words and not words[0].startswith("-"):
        rigs, words = (words[0], *rigs), words[1:]
    if not rigs:
        raise click.UsageError("Missing argument 'RIG'.")
    specs = [load_rig(rig, given["fault"], given["assignments"], given["profile"]) for rig in rigs]
    if len(specs) > 1:
        arguments = [*(f"--rig={rig}" for rig in rigs), *_for_pytest(given), *_QUIET, *words]
        return run_side_by_side([spec.suite for spec in specs], arguments)
    suite = specs[0].suite
    run = Run(
        specs[0],
        folder_of(given["out"], given["resume"], suite.name),
        pdf=not given["no_pdf"],
        lab=given["lab"] and Path(given["lab"]),
        language=given["language"],
        operator=attending(given["operator"], given["answers"] and Path(given["answers"]), suite),
        resume=given["resume"] is not None,
    )
    return run_tests(run, [*_QUIET, *words]).exit_status


def _for_pytest(given: dict[str, Any]) -> list[str]:
    names = {name: name for name in ("out", "resume", "operator", "answers", "fault")}
    names |= {name: f"rig-{name}" for name in ("profile", "lab", "language")}
    return [
        *(f"--{option}={given[name]}" for name, option in names.items() if given[name] is not None),
        *(f"--rig-set={assignment}" for assignment in given["assignments"]),
        *["--no-pdf"] * given["no_pdf"],
    ]
