"""Chooses what `busbench decode` runs: a protocol's decoder, or that of a plain line such as `uart`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from busbench.captures import read_capture
from busbench.decoding import Listing, line_decoders
from busbench.errors import InputError, choices
from busbench.settings import Settings, parse_assignments, validate
from busbench.text import read_toml
from busbench.traces import Capture


def decode_files(
    names: Sequence[str], protocol: str, assignments: Sequence[str], profile: str | None, merge: bool
) -> Iterator[tuple[list[str], Listing]]:
    """The decoding of each segment, with what the reader has to say of its file."""
    if decode := line_decoders().get(protocol.lower()):
        from busbench.captures.channels import merge_captures

        values = (read_toml(Path(profile)) if profile else {}) | parse_assignments(assignments)
        plain = validate(Settings, values, "--set")
        captures = [read_capture(name, plain) for name in names]
        for capture in [merge_captures(captures)] if merge else captures:
            yield from ((_notes(capture), decode(segment, plain)) for segment in capture.segments())
        return
    # A plain line needs none of these, and they take longer to import than it takes to decode.
    from busbench.judging import decode_capture
    from busbench.profiles import combine
    from busbench.suite import load_suite, protocol_names
    from busbench_conformance.cli._captures import capture_files, given_settings, read_all, settings_for

    if protocol.lower() not in protocol_names():
        known = [*protocol_names(), *line_decoders()]
        raise InputError(f"There is no protocol '{protocol}'. {choices(protocol, known)}")
    suite = load_suite(protocol)
    given = given_settings(suite, profile, assignments)
    for capture, _ in read_all(capture_files(names), combine(suite, *given), merge):
        for _, decoded in decode_capture(suite, capture, settings_for(suite, capture, given)):
            yield _notes(capture), decoded


def _notes(capture: Capture) -> list[str]:
    return [*capture.notes, *[f"{capture.name} is cut off."] * capture.cut_off]
