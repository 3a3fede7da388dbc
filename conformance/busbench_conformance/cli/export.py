"""`busbench export`."""

import click

from busbench_conformance.cli import _options


@click.command(short_help="Save the CAN frames of captures or of a run for Wireshark.")
@click.argument("captures", nargs=-1, required=True, metavar="CAPTURE...")
@click.option("--out", required=True, metavar="FILE", help="The pcap file to write.")
@_options.settings
@_options.merge
def command(captures: tuple[str, ...], out: str, assignments: tuple[str, ...], merge: bool) -> int:
    """Write the CAN frames of logs, sampled captures or a run's folder as one SocketCAN pcap file."""
    from pathlib import Path

    from busbench.captures.channels import sampled
    from busbench.captures.formats.pcap import write_pcap
    from busbench.errors import InputError
    from busbench.lines.can import logs_of, probe
    from busbench.settings import Settings, parse_assignments, validate
    from busbench.traces.can import CanFrames
    from busbench_conformance.cli._captures import capture_files, read_all

    if Path(out).exists():
        raise InputError(f"{out} exists. Give another --out.")
    settings, files = validate(Settings, parse_assignments(assignments), "--set"), capture_files(captures)
    logs: list[CanFrames] = []
    for capture, _ in read_all(files, settings, merge):
        if not sampled(capture):
            logs += logs_of(capture, settings.channel)
        # The shots of a run show frames that its adapter has logged too.
        elif not capture.protocol or len(files) == 1:
            logs += [probe(segment, settings).bits.frames for segment in capture.segments()]
    if not any(map(len, logs)):
        raise InputError(
            "The captures hold no CAN frame. `busbench decode --protocol can` shows what they hold."
        )
    try:
        count = write_pcap(logs, Path(out))
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Check the path.") from error
    left_out = sum(map(len, logs)) - count
    click.echo(
        f"Wrote {count:,} frames to {out}" + f"; left out {left_out:,} damaged or CAN FD" * bool(left_out)
    )
    return 0
