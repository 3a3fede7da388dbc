"""Options that several subcommands share."""

import click

settings = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="A setting, such as supply=24V or dut=device.",
)
profile = click.option(
    "--profile", metavar="FILE", help="What the DUT declares: TOML settings, an IODD or an EDS."
)
out = click.option(
    "--out", metavar="DIR", help="Where the results go.  [default: a new folder in busbench-runs]"
)
fault = click.option(
    "--fault", metavar="NAME", help="Seed a fault in the simulated DUT; coverage lists them."
)
lab = click.option("--lab", metavar="FILE", help="A lab file: who tested what for whom, for the report.")
language = click.option("--language", type=click.Choice(["en", "ru"]), help="The report's language.")
no_pdf = click.option("--no-pdf", is_flag=True, help="Write no report, only the record.")
merge = click.option("--merge", is_flag=True, help="The files are channels of one acquisition.")
