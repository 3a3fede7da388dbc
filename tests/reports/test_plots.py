from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.model.figures import EyeFigure, MaskArea, TimelineEvent, TimelineFigure, WaveformFigure
from busbench_reports.plots import canvas, signals, timing
from busbench_reports.words import Words
from tests.reports.records import pulse

SAY = Words("en")
NAMED = {"key": "k", "title": "t"}


def labels(svg):
    return [element.text for element in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_thinning_keeps_a_one_sample_spike():
    values = np.zeros(100_000)
    values[[31_337, 77_777]] = 30, -5
    times, kept = signals.thinned(np.arange(values.size, dtype=float), values)
    assert kept.size < 3100
    assert times[kept != 0].tolist() == [31_337, 77_777]


@given(st.lists(st.tuples(st.text("abcDE ", max_size=30), st.floats(0, 400)), max_size=20))
def test_staggered_labels_never_overlap(wanted):
    placed = [label for label in canvas.stagger(wanted, 400, 3) if label]
    assert len(placed) >= min(3, len(wanted))
    for a, b in combinations(placed, 2):
        room = (canvas.text_width(a.text) + canvas.text_width(b.text)) / 2
        assert a.row != b.row or abs(a.centre - b.centre) >= room


def test_in_a_crowd_the_faulty_event_keeps_its_label():
    events = [TimelineEvent(time_s=n * 1e-6, lane="master", label=f"try {n}", bad=n == 30) for n in range(31)]
    events.append(TimelineEvent(time_s=1, lane="device", label="reply"))
    assert {"try 30", "reply"} <= set(labels(timing.timeline(TimelineFigure(**NAMED, events=events), SAY)))


def test_an_advisory_mask_is_not_shown_as_the_standards():
    mask = [MaskArea(x_from=0.3, x_to=1, y_from=8, y_to=1e9, basis="advisory")]
    figure = EyeFigure(**NAMED, x_range=(0, 1), y_range=(0, 24), density=[[1, 0]], mask=mask)
    assert [text for text in labels(signals.eye(figure, SAY)) if "area" in text] == [
        "forbidden area (advisory)"
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("draw", "figure"),
    [
        (signals.waveform, WaveformFigure(**NAMED, times_s=[], values=[])),
        (signals.waveform, WaveformFigure(**NAMED, times_s=[0, 1], values=[float("nan")])),
        (signals.waveform, WaveformFigure(**NAMED, times_s=[0], values=[1], unit="")),
        (signals.eye, EyeFigure(**NAMED, x_range=(0, 0), y_range=(5, 5), density=[])),
        (signals.eye, EyeFigure(**NAMED, x_range=(0, 1), y_range=(0, 1), density=[[0]], worst=(2, 9))),
        (timing.timeline, TimelineFigure(**NAMED, events=[])),
    ],
)
def test_a_figure_with_next_to_no_data_still_has_its_axes(draw, figure):
    assert any(text.startswith("Time") for text in labels(draw(figure, SAY)))


def test_a_snippet_keeps_nothing_of_the_one_before():
    logic = WaveformFigure(**NAMED, times_s=[0, 1, 9], values=[0, 1, 0], unit="")
    snippets = signals.Snippets(SAY)
    for figure in (pulse(90e-6), logic, pulse(60e-6)):
        assert snippets.draw(figure) == signals.waveform(figure, SAY, 76)
