"""Pictures and tables as data. The record holds them, so a report needs nothing but the record."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from busbench.model.limits import Basis


class Stored(BaseModel):
    """A part of the record. Fields that a later release adds are kept."""

    # JSON has no NaN, and the `null` that pydantic would write for it could not be read back.
    model_config = ConfigDict(extra="allow", defer_build=True, ser_json_inf_nan="strings")


class Band(Stored):
    """A labelled stretch of one axis: the window that a limit allows, or a single line if both ends agree."""

    label: str
    low: float
    high: float


class FigureBase(Stored):
    """What all figures share."""

    #: Of the figures with one key, a record keeps the one with the least `margin`.
    key: str
    title: str
    requirements: list[str] = []
    party: str = ""
    margin: float = 0.0
    capture: str = ""


class WaveformFigure(FigureBase):
    """A stretch of signal. Times are in seconds from `origin_s`, which is on the capture's axis."""

    kind: Literal["waveform"] = "waveform"
    origin_s: float = 0.0
    times_s: list[float]
    values: list[float]
    #: `V`, or empty for logic levels 0 and 1.
    unit: str = "V"
    time_bands: list[Band] = []
    level_bands: list[Band] = []


class MaskArea(Stored):
    """A forbidden rectangle: x in bit times, y in volts."""

    x_from: float
    x_to: float
    y_from: float
    y_to: float
    basis: Basis = Basis.STANDARD


class EyeFigure(FigureBase):
    """Folded bits or frames. `density[row][column]` counts hits; row 0 is at the lowest voltage."""

    kind: Literal["eye"] = "eye"
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    density: list[list[int]]
    mask: list[MaskArea] = []
    #: The point with the least margin, as (bit times, volts).
    worst: tuple[float, float] | None = None
    #: How many bits or frames were folded.
    count: int = 0


class TimelineEvent(Stored):
    """Something sent, on the lane of its sender."""

    time_s: float
    lane: str
    label: str
    duration_s: float = 0.0
    bad: bool = False


class TimelineFigure(FigureBase):
    """A retry sequence. Times are in seconds from `origin_s`; `windows` are what the limits allow."""

    kind: Literal["timeline"] = "timeline"
    origin_s: float = 0.0
    events: list[TimelineEvent]
    windows: list[Band] = []


class TableFigure(FigureBase):
    """Rows of text. Tables with one key are joined, each distinct row once."""

    kind: Literal["table"] = "table"
    columns: list[str]
    rows: list[list[str]]


Figure = Annotated[WaveformFigure | EyeFigure | TimelineFigure | TableFigure, Field(discriminator="kind")]
