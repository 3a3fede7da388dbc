"""`busbench init`."""

from typing import Any

import click

from busbench_conformance.cli import _options


@click.command(short_help="List the adapters of this host, and write a rig file.")
@click.argument("file", default="rig.toml")
@click.option("--protocol", metavar="P", help="Such as iolink.")
@click.option("--dut", type=click.Choice(["device", "master"]), help="The DUT's role.  [default: device]")
@click.option(
    "--port",
    "--adapter",
    metavar="WHERE",
    help="The bus adapter: a serial port, INTERFACE:CHANNEL for CAN, or a network port for EtherCAT.",
)
@click.option("--scope", metavar="ADDRESS", help="An instrument: a VISA address, HOST or HOST:PORT.")
@click.option("--supply", metavar="ADDRESS", help="The supply that feeds the DUT.")
@click.option("--load", metavar="ADDRESS", help="An electronic load.")
@click.option("--meter", metavar="ADDRESS", help="A multimeter.")
@click.option("--max-volts", metavar="V", help="The supply's ceiling.  [default: the nominal supply voltage]")
@click.option("--max-amps", metavar="A", help="The ceiling of supply and load.  [default: the protocol's]")
@click.option("--like", metavar="RIG", help="Start from this rig file, such as that of a served rig.")
@click.option("--scan-network", is_flag=True, help="Also look for instruments by a broadcast.")
@_options.settings
def command(file: str, scan_network: bool, **given: Any) -> None:
    """Write FILE (rig.toml), with each key explained. At a terminal, what is not given is asked for.

    No adapter or instrument is opened. A rig that `busbench sim serve` has written to this folder is taken
    where no address is given.
    """
    from pathlib import Path

    from busbench_conformance.setting_up import Wishes, set_up
    from pytest_busbench.attendance import at_terminal

    set_up(Path(file), Wishes(**given), ask=at_terminal(), scan_network=scan_network)
    click.echo(f"\nWrote {file}. Read it through, then: busbench doctor {file}")
