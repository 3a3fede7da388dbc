"""`busbench sim`."""

import click

from busbench_conformance.cli import _options


@click.group(short_help="Serve a simulated rig to the real drivers.")
def command() -> None:
    """Simulated rigs."""


@command.command()
@click.argument("name", metavar="P")
@click.option(
    "--write-rig", required=True, metavar="FILE", help="The rig file to write, once the rig is ready."
)
@click.option("--rfc2217", is_flag=True, help="Serve serial ports by RFC 2217, which carries parity.")
@click.option("--scope", default="rigol-ds1000z", show_default=True, help="The dialect of the served scope.")
@_options.fault
@_options.settings
@_options.profile
def serve(
    name: str,
    write_rig: str,
    rfc2217: bool,
    scope: str,
    fault: str | None,
    assignments: tuple[str, ...],
    profile: str | None,
) -> None:
    """Serve the simulated rig P (such as iolink or iolink-master) on this machine, until Ctrl-C."""
    import signal
    from contextlib import suppress
    from pathlib import Path

    from pytest_busbench.rigfile import SIM, load_rig
    from pytest_busbench.serving import served

    spec = load_rig(SIM + name.removeprefix(SIM), fault, assignments, profile)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        served(spec, Path(write_rig), network_serial=rfc2217, scope_dialect=scope) as host,
    ):
        click.echo(
            f"Serving {spec.name}. Stop it with Ctrl-C. In another terminal:\n  busbench run {write_rig}"
        )
        while not host.stopping.wait(0.2):
            pass
