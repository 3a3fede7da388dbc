"""Capture files. The format is chosen by content, never by the file's name."""

from busbench.captures.reading import Format, read_capture

__all__ = ["Format", "read_capture"]
