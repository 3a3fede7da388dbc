"""Real captures, read and decoded, against what sigrok-cli made of them."""

import json
import re

import pytest

#: The file, its channel, and which decoding of the `.expected.txt` is of that channel.
CAPTURES = [
    ("uart/ampel64_4800_8n1_ok.sr", "TX", 0),
    ("uart/glitch_0x45.sr", "RX", 0),
    ("uart/rxtx_overlapped.sr", "RX", 0),
    ("uart/rxtx_overlapped.sr", "TX", 1),
    ("uart/hello_world_8e1_115200.sr", "TX", 0),
    ("uart/hello_world_7e1_115200.sr", "TX", 0),
    ("uart/hello_world_8n1_9600.sr", "TX", 0),
    ("uart/hello_world_8n1_230400.sr", "TX", 0),
    ("uart-analog/uart_analog_10700_8n2.sr", "CH1", 0),
    ("uart-analog/DS1054Z-ch1SquareCH2Uart.csv.gz", "CH2", 0),
    ("uart-analog/DS1054Z-ch1SquareCH2Uart.wfm", "CH2", 0),
    ("rs485/brainchild-io-16do.sr", "0", 0),
    ("rs485/brainchild-io-16do.sr", "1", 1),
    ("rs485/flowmeter_graph_tool.sr", "RXTX", 0),
    ("rs485/wizmodbus.sr", "TX", 0),
    ("rs485/wizmodbus.sr", "RX", 1),
    ("rs485/precor_try7.csv.gz", "Channel 2", 0),
    ("rs485/precor_try7.csv.gz", "Channel 5", 1),
]


def expected(path, index):
    """The settings that sigrok-cli had, the octets that it read, and its number of errors."""
    text = path.with_name(path.name.split(".")[0] + ".expected.txt").read_text()
    options, *lines = text.split("-P uart:")[1 + index].splitlines()
    settings = {
        "rate": re.search(r"baudrate=(\d+)", options)[1],
        "framing": f"{7 if 'data_bits=7' in options else 8}{'E' if 'parity=even' in options else 'N'}1",
        "invert": "invert_rx=yes" in options,
    }
    rows = [line.split(" ", 1)[1] for line in lines if not line.startswith("#")]
    return settings, bytes.fromhex("".join(row for row in rows if "!" not in row)), "".join(rows).count("!")


@pytest.fixture
def decode(busbench):
    def run(path, **settings):
        words = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        ran = busbench("decode", path, "--protocol", "uart", "--format", "jsonl", *words)
        items = [json.loads(line) for line in ran.out.splitlines()]
        return bytes.fromhex("".join(item["data"] for item in items)), sum(
            bool(item["error"]) for item in items
        )

    return run


@pytest.mark.parametrize(("name", "channel", "index"), CAPTURES)
def test_the_octets_are_those_that_sigrok_read(samples, decode, name, channel, index):
    path = samples / "waveforms" / name
    settings, data, errors = expected(path, index)
    assert decode(path, channel=channel, **settings) == (data, errors)


def test_a_glitch_that_misleads_sigrok(samples, decode):
    path = samples / "waveforms/uart/glitch_0x4f_0x4b_0x0a.sr"
    assert decode(path, channel="TX", rate=115200, framing="8N1") == (b"\x4f\x4b\x0a", 0)


def test_frame_errors(samples, decode):
    path = samples / "waveforms/uart/ampel64_4800_8n1_frame_errors.sr"
    data, errors = decode(path, channel="TX", rate=4800, framing="8N1", invert=False)
    # What follows a frame error depends on the decoder.
    assert (data[:1], data[-3:]) == (b"A", b"64\n")
    assert errors >= 3
