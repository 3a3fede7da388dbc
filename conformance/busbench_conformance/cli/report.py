"""`busbench report`: show a saved run in another format, language or with a lab's particulars."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from busbench.model.record import Record

_FILES = {"pdf": "report.pdf", "html": "report.html", "csv": "report.csv", "junit": "report.xml"}


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "formats",
    type=click.Choice(list(_FILES), case_sensitive=False),
    multiple=True,
    default=["pdf"],
    help="May be given more than once.  [default: pdf]",
)
@click.option(
    "--lab", metavar="FILE", type=click.Path(path_type=Path), help="Lab, customer, item and waivers."
)
@click.option(
    "--language", type=click.Choice(["en", "ru"], case_sensitive=False), help="Of the PDF and HTML."
)
@click.option("--out", metavar="DIR", type=click.Path(path_type=Path), help="Where to write.  [default: DIR]")
def command(
    folder: Path, formats: tuple[str, ...], lab: Path | None, language: str | None, out: Path | None
) -> int:
    """Write a saved run as PDF, HTML, CSV or JUnit XML.

    Nothing is judged again and record.json stays as it is, so the exit status is 0 whatever the verdict.
    """
    from busbench.errors import InputError
    from busbench.model.record import Record
    from busbench_reports import html, junit, table
    from busbench_reports.lab import missing_fields, read_lab
    from busbench_reports.plain import printable

    record = Record.load(folder)
    record = record.model_copy(
        update=(read_lab(lab) if lab else {}) | ({"language": language} if language else {})
    )
    out = out or (folder if folder.is_dir() else folder.parent)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}. Give another --out.") from error
    writers = {"pdf": _write_pdf, "html": html.write_html, "csv": table.write_csv, "junit": junit.write_junit}
    for name in dict.fromkeys(formats):
        writers[name](record, out / _FILES[name])
        click.echo(f"Wrote {out / _FILES[name]}")
    if {"pdf", "html"} & set(formats) and (missing := missing_fields(record)):
        click.echo(f"It is a DRAFT until a lab file (--lab) gives {', '.join(missing)}.")
    if not record.complete:
        click.echo("It is marked INCOMPLETE: the run stopped before its end.")
    for waiver in record.waivers:
        if not any(waiver in record.waivers_of(result) for result in record.results):
            click.echo(printable(f"The waiver of {waiver.requirement} matches no result of this run."))
    return 0


def _write_pdf(record: "Record", path: Path) -> None:
    """A report that is no draft may have been issued and signed, so it is kept under another name."""
    from busbench.files import write_atomically
    from busbench_reports.pdf import is_draft, render_pdf

    new = render_pdf(record)
    if path.is_file() and (old := path.read_bytes()) != new and not is_draft(old):
        kept = next(name for n in count(1) if not (name := path.with_suffix(f".{n}.pdf")).exists())
        write_atomically(kept, old)
        click.echo(f"Kept the earlier report as {kept}")
    write_atomically(path, new)
