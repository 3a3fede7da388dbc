"""Capture files. The format is chosen by content, never by the file's name."""

from busbench.captures.channels import merge_captures, select_channel
from busbench.captures.formats.octet_table import write_plain_trace
from busbench.captures.reading import Format, read_capture

__all__ = ["Format", "merge_captures", "read_capture", "select_channel", "write_plain_trace"]
