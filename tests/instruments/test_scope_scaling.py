"""Each formula against figures from the programming guides or a real file, with no served scope between."""

import struct

import numpy as np
import pytest

from busbench.drivers.visa import SCOPES, keysight, rigol, siglent, tektronix
from busbench.drivers.visa.link import Identity, parse_number


class Canned:
    """A link with fixed replies."""

    identity = Identity("vendor", "model", "serial", "firmware")

    def __init__(self, replies):
        self.replies = replies

    def write(self, *commands):
        pass

    def query(self, command):
        return self.replies[command]

    def optional(self, command):
        return self.replies.get(command)

    def number(self, command):
        return parse_number(self.replies[command])

    def block(self, command, into, length=int):
        data = self.replies[command.splitlines()[-1]]
        into[: len(data)] = data
        return length(len(data))


def download(dialect, replies):
    record = dialect(Canned(replies)).download(1)
    return (record.codes * record.gain + record.offset).tolist(), record.start, record.interval


def test_rigol_counts_its_y_origin_in_codes():
    replies = {
        ":WAV:SOUR?": "CHAN1",
        ":WAV:FORM?": "BYTE",
        ":ACQ:MDEP?": "AUTO",
        ":WAV:DATA?": bytes([177, 52] * 6),
    }
    replies |= {
        ":WAV:PRE?": "0,2,1200,1,1.0e-09,-3.0e-07,0,2.0e-01,-75,127",
        ":ACQ:SRAT?": "1e9",
        ":TIM:SCAL?": "1e-9",
    }
    assert download(rigol.Ds1000z, replies) == (pytest.approx([25.0, 0.0] * 6), -3e-7, 1e-9)


def test_a_dho_sends_little_endian_words():
    # The first sample of a real DHO824 record at 50 mV/div, centred on 151.45 mV; its .bin has 0.12755 V.
    replies = {
        ":WAV:SOUR?": "CHAN1",
        ":WAV:FORM?": "WORD",
        ":ACQ:MDEP?": "2.0000E+00",
        ":WAV:DATA?": b"\xfe\x71" * 2,
    }
    replies[":WAV:PRE?"] = "1,2,1000,1,4e-7,-2e-3,0,6.666667e-06,-22718,32768"
    assert download(rigol.Dho, replies)[0] == pytest.approx([0.12755] * 2, abs=1e-5)


def test_keysight_counts_its_y_origin_in_volts():
    replies = {":WAV:SOUR?": "CHAN1", ":WAV:FORM?": "BYTE", ":WAV:DATA?": bytes([188, 68])}
    replies[":WAV:PRE?"] = "+0,+0,+2,+1,+2.0E-05,-1.0E-03,+0,+2.0E-01,+1.2E+01,+128"
    assert download(keysight.InfiniiVision, replies) == (pytest.approx([24.0, 0.0]), -1e-3, 2e-5)


def test_tektronix_as_in_a_real_isf():
    replies = {
        "DAT:SOU?": "CH1",
        "DAT:WID?": "2",
        "HOR:RECO?": "2",
        "CURV?": struct.pack("<2h", -3328, -19200),
    }
    fields = {"NR_P": "2", "XINCR": "20.0000E-9", "XZERO": "-403.0000E-6", "PT_OFF": "50"}
    fields |= {"YMULT": "312.5000E-6", "YOFF": "-19.2000E+3", "YZERO": "0.0E+0"}
    replies |= {f"WFMO:{name}?": value for name, value in fields.items()}
    assert download(tektronix.Mso, replies) == (pytest.approx([4.96, 0.0]), pytest.approx(-404e-6), 20e-9)


def test_the_older_siglent_has_25_codes_a_division_in_twos_complement():
    replies = {"C1:VDIV?": "C1:VDIV 5.00E-01V", "C1:OFST?": "C1:OFST -5.00E-01V", "TDIV?": "TDIV 5.00E-09S"}
    replies |= {"SARA?": "SARA 1.00GSa/s", "C1:WF? DAT2": bytes([2, 0xFC] * 35)}
    assert download(siglent.Xe, replies) == (pytest.approx([0.54, 0.42] * 35), pytest.approx(-35e-9), 1e-9)


@pytest.mark.parametrize(
    ("dialect", "code", "per_division", "bits", "probe"),
    [(siglent.XPlus, "b", 30, 8, 1), (siglent.XPlus, "b", 7680, 10, 10), (siglent.Hd, "h", 7680, 12, 10)],
)
def test_the_newer_siglent_as_in_its_guide(dialect, code, per_division, bits, probe):
    descriptor = bytearray(346)
    values = {
        116: 2,
        156: 10 / probe,
        160: 14.5 / probe,
        164: per_division,
        172: bits,
        176: 2e-10,
        180: 17.2e-9,
        328: probe,
    }
    for (offset, value), kind in zip(values.items(), "ifffhfdf", strict=True):
        struct.pack_into(f"<{kind}", descriptor, offset, value)
    data = np.array([-11, -11], f"<{code}") * (256 if code == "h" else 1)
    replies = {":WAV:SOUR?": "C1", ":WAV:WIDT?": "WORD" if code == "h" else "BYTE", ":TIM:SCAL?": "2.00E-08"}
    replies |= {":WAV:PRE?": bytes(descriptor), ":WAV:DATA?": data.tobytes()}
    volts, start, interval = download(dialect, replies)
    assert volts == pytest.approx([-18.167] * 2, abs=1e-3)
    assert (start, interval) == (pytest.approx(-82.8e-9), 2e-10)


@pytest.mark.parametrize(
    ("vendor", "model", "dialect"),
    [
        ("RIGOL TECHNOLOGIES", "DS1202Z-E", "rigol-ds1000z"),
        ("RIGOL TECHNOLOGIES", "MSO5354", "rigol-mso5000"),
        ("RIGOL TECHNOLOGIES", "DHO1074", "rigol-dho"),
        ("RIGOL TECHNOLOGIES", "DS1102E", None),
        ("Siglent Technologies", "SDS1202X-E", "siglent-xe"),
        ("Siglent Technologies", "SDS2354X Plus", "siglent-xplus"),
        ("Siglent Technologies", "SDS824X HD", "siglent-hd"),
        ("AGILENT TECHNOLOGIES", "MSO7034A", "keysight"),
        ("KEYSIGHT TECHNOLOGIES", "DSOX1204G", "keysight"),
        ("KEYSIGHT TECHNOLOGIES", "MSOS404A", None),
        ("TEKTRONIX", "MDO4104C", "tektronix"),
        ("TEKTRONIX", "MSO4104B", "tektronix"),
        ("TEKTRONIX", "MSO58B", "tektronix-mso"),
        ("TEKTRONIX", "MSO5204B", None),
    ],
)
def test_the_dialect_follows_from_vendor_and_model(vendor, model, dialect):
    fitting = [scope.name for scope in SCOPES if Identity(vendor, model, "", "").fits(scope.pattern)]
    assert fitting == ([dialect] if dialect else [])


@pytest.mark.parametrize(
    ("reply", "number"),
    [
        ("+2.0000E+08", 2e8),
        ("C1:VDIV 500mV", 0.5),
        ("1.4Mpts", 1.4e6),
        ("SANU 70pts", 70),
        ("10M", 1e7),
        ("AUTO", None),
    ],
)
def test_numbers_in_replies(reply, number):
    assert parse_number(reply) == number
