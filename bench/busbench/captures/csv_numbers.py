"""The numbers of a CSV of samples, block by block."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from busbench.captures.csv_layout import Layout, sample_value
from busbench.captures.stamps import Stamps
from busbench.captures.table import Skipped, split_cells
from busbench.errors import InputError
from busbench.text import text_blocks
from busbench.traces import Floats
from busbench.units import SECOND

MAX_VALUES = 200_000_000
MAX_BAD_ROWS = 10_000
#: Below this many characters, importing pandas takes longer than reading row by row.
QUICK_FROM = 500_000
_MEND = "Export it again; with decimal commas, the delimiter must be a semicolon or a tab."


@dataclass
class Numbers:
    """A row for each sample. An empty cell is NaN."""

    times: Floats
    values: NDArray[np.float32]
    #: The rows before which the file had one that was not understood.
    breaks: list[int] = field(default_factory=list)
    skipped: Skipped = field(default_factory=Skipped)
    cut_off: bool = False


class _Reader:
    def __init__(self, path: Path, layout: Layout, delimiter: str) -> None:
        self.path, self.layout, self.delimiter = path, layout, delimiter
        self.timed = layout.time_column is not None
        self.columns = [channel.index for channel in layout.channels]
        if layout.time_column is not None:
            self.columns.insert(0, layout.time_column)
        self.result = Numbers(np.empty(0), np.empty((0, 0), np.float32))
        self.times: list[Floats] = []
        self.values: list[NDArray[np.float32]] = []
        self.rows = 0
        self._stamps = Stamps(path)

    def keep(self, table: Floats) -> None:
        if self.timed:
            self.times.append(table[:, 0].copy())
        with np.errstate(over="ignore"):
            self.values.append(table[:, self.timed :].astype(np.float32))
        self.rows += len(table)
        if self.rows * len(self.columns) > MAX_VALUES:
            raise InputError(f"{self.path} has over {MAX_VALUES:,} numbers. Save it in a binary format.")

    def quickly(self, block: str, lines: int) -> Floats | None:
        """A block of nothing but whole rows of plain numbers; `None` for any other."""
        if self.layout.clock_times or self.delimiter == " " or not block.isascii():
            return None
        if block.encode().translate(None, b"0123456789+-.,eE \n" + self.delimiter.encode()):
            return None
        import pandas as pd

        text = block if self.delimiter == "," else block.replace(",", ".")
        try:
            frame = pd.read_csv(io.StringIO(text), sep=self.delimiter, header=None, dtype=np.float64)
            table = frame.to_numpy()
            wanted = table[:, self.columns]
        except (ValueError, IndexError):
            return None
        sound = (
            len(table) == lines
            and np.isfinite(wanted).all()
            and np.isnan(table[:, self.layout.width :]).all()
        )
        return wanted if sound else None

    def slowly(self, block: str, first_line: int) -> Floats:
        rows: list[list[float]] = []
        for number, line in enumerate(block.split("\n"), first_line):
            cells = split_cells(line, self.delimiter)
            if cells and (row := self.row(cells)):
                rows.append(row)
            elif cells:
                self.skip(number, line, self.rows + len(rows))
        return np.array(rows, np.float64).reshape(-1, len(self.columns))

    def row(self, cells: list[str]) -> list[float] | None:
        if len(cells) > self.layout.width:
            return None
        row = []
        for column in self.columns:
            cell = cells[column] if column < len(cells) else ""
            if column == self.layout.time_column and self.layout.clock_times:
                value = None if (ns := self._stamps.parse(cell)) is None else ns / SECOND
            else:
                value = sample_value(cell) if cell else np.nan
            if value is None:
                return None
            row.append(value)
        return row if not self.timed or np.isfinite(row[0]) else None

    def skip(self, number: int, line: str, row: int) -> None:
        self.result.skipped.add(number, line)
        # A remark or a repeated title stands for no sample.
        if re.match(r'[\s",;]*[-+.\d]', line):
            self.result.breaks.append(row)
        if self.result.skipped.count > MAX_BAD_ROWS:
            raise InputError(f"{self.path}: {self.result.skipped}\n{_MEND}")

    def last_line(self, line: str, number: int, before: str) -> None:
        """A last line without a line end may be cut, and 2 is not 24. Keep it if it looks like the others."""
        cells = split_cells(line, self.delimiter)
        row = self.row(cells) if cells else None
        if row and not np.isnan(row).any() and self.values and len(recent := self.values[-1][-1000:, -1]):
            lasts = [
                other[-1]
                for text in before.split("\n")[-100:]
                if (other := split_cells(text, self.delimiter))
            ]
            longest = max(
                (len(cell.lstrip("+-")) for cell in lasts if sample_value(cell) is not None), default=99
            )
            with np.errstate(invalid="ignore"):
                near = abs(row[-1] - float(recent[-1])) <= 0.05 * float(np.ptp(recent))
            if near or len(cells[-1].lstrip("+-")) >= longest or line.rstrip(" ")[-1] == self.delimiter:
                self.keep(np.array([row]))
                return
        if cells:
            self.result.cut_off = True
            self.result.skipped.add(number, line)


def read_numbers(path: Path, layout: Layout, delimiter: str, encoding: str | None) -> Numbers:
    """Read all rows after the header."""
    reader = _Reader(path, layout, delimiter)
    line, before = 1, ""
    for block in text_blocks(path, encoding):
        if line <= layout.skip:
            *header, block = block.split("\n", layout.skip - line + 1)
            line += len(header)
        if line <= layout.skip or not block:
            continue
        if not block.endswith("\n"):
            reader.last_line(block, line, before)
            continue
        lines = block.count("\n")
        table = reader.quickly(block, lines) if len(block) >= QUICK_FROM else None
        reader.keep(reader.slowly(block, line) if table is None else table)
        line, before = line + lines, (before + block[-10_000:])[-10_000:]
    result = reader.result
    if reader.rows < 2:
        why = result.skipped if result.skipped.count else ""
        raise InputError(f"{path} has under two rows of samples. {why}\n{_MEND}")
    result.times = np.concatenate(reader.times) if reader.timed else np.empty(0)
    reader.times.clear()
    result.values = np.concatenate(reader.values)
    return result
