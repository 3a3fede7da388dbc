"""Whose fault it is. A misbehaving DUT is never an exception of these kinds: it is a finding."""

import difflib
from collections.abc import Iterable


class BenchError(Exception):
    """The root of our errors. The message is one or two plain lines: the cause, then the mend."""

    exit_status = 3


class InputError(BenchError):
    """A file, setting or argument that the user gave is wrong."""

    exit_status = 2


class RigError(BenchError):
    """An adapter or instrument failed."""


class NotTestedError(BenchError):
    """A test cannot go on: the rig lacks an ability, or a prerequisite does not hold."""


class NotApplicableError(BenchError):
    """The DUT's role or declared features exclude a test."""


def choices(given: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest one, or else all that exist."""
    names = sorted(known)
    if near := difflib.get_close_matches(given.lower(), names, n=1, cutoff=0.75):
        return f"Did you mean '{near[0]}'?"
    if len(names) > 30:
        names = [*names[:30], "..."]
    return f"Known: {', '.join(names) or 'none'}."
