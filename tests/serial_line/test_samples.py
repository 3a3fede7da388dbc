"""Real captures through the protocols' own way in, with rate and polarity detected."""

import pytest

from busbench.captures import read_capture
from busbench.lines.stream import LineSettings, read_stream
from busbench.traces import Source
from tests.captures.test_uart_samples import expected


@pytest.mark.parametrize(
    ("name", "master", "device", "order"),
    [("brainchild-io-16do.sr", "1", "0", (1, 0)), ("wizmodbus.sr", "RX", "TX", (1, 0))],
)
def test_each_channel_is_one_partys(samples, name, master, device, order):
    path = samples / "waveforms" / "rs485" / name
    stream = read_stream(read_capture(path), LineSettings(master_channel=master, device_channel=device))
    for source, index in zip((Source.MASTER, Source.DEVICE), order, strict=True):
        assert stream.values[stream.sources == source].tobytes() == expected(path, index)[1]
    assert not stream.damage.any()


@pytest.mark.parametrize(
    ("name", "channel"),
    [("rs485/flowmeter_graph_tool.sr", "RXTX"), ("uart-analog/DS1054Z-ch1SquareCH2Uart.csv.gz", "CH2")],
)
def test_one_channel(samples, name, channel):
    path = samples / "waveforms" / name
    assert (
        read_stream(read_capture(path), LineSettings(channel=channel)).values.tobytes()
        == expected(path, 0)[1]
    )
