"""Small files of every format, made from the published layouts. All hold the same signal or traffic."""

import gzip
import io
import json
import struct
import zipfile
import zlib

import numpy as np

from busbench.captures import read_capture
from busbench.settings import Settings
from busbench.traces import Edges, Octets, Waveform

#: 1 us a sample; edges at samples 10, 30, 37 and 52.
LEVELS = np.repeat([0, 1, 0, 1, 0], [10, 20, 7, 15, 12]).astype(np.uint8)
EDGES_NS = [10_000, 30_000, 37_000, 52_000]
VOLTS = LEVELS * 23.5 + 0.25
#: Seconds, source, octets.
TRAFFIC = [(0.5, 1, b"\xa2\x00"), (0.75, 2, b"\x49\x06"), (1.25, 1, b"\x20\x36\x9a"), (1.5, 2, b"\x2d")]


def read(folder, content, name="capture", **settings):
    path = folder / name
    path.unlink(missing_ok=True)  # An earlier capture may still map it.
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_capture(path, Settings(**settings))


def essence(capture):
    """What a capture says, as plain values."""
    found = []
    for trace in capture.traces:
        if isinstance(trace, Waveform):
            facts = (trace.start_ns, round(trace.interval_ns, 6), trace.volts(slice(None)).round(4).tolist())
        elif isinstance(trace, Edges):
            facts = (trace.start_ns, trace.initial, trace.times_ns.tolist())
        else:
            assert isinstance(trace, Octets)
            facts = (None, None, [(row.time_ns, row.source, row.data, row.damage) for row in trace.rows()])
        found.append((trace.segment, *facts))
    return found


def packed(size, *fields, order="<"):
    data = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into(order + layout, data, offset, *values)
    return bytes(data)


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def keysight_bin(cookie=b"AG10", *, kind=1, segments=(0,), volts=VOLTS):
    size = "Q" if cookie.endswith(b"03") else "I"
    data = cookie + struct.pack(f"<{size}I", 0, len(segments))
    origin = 2e-5 if cookie.startswith(b"RG") else -2e-5
    for segment in segments:
        fields = [(0, "4I", 140, kind, 1, len(volts)), (32, "ddII", 1e-6, origin, 2, 1), (112, "16s", b"1")]
        data += packed(140, *fields, (136, "I", segment))
        data += struct.pack(f"<IHH{size}", 8 + struct.calcsize(size), 1, 4, 4 * len(volts))
        data += volts.astype("<f4").tobytes()
    return data


def isf(*, short=False, point_format="Y", unit="V"):
    keys = "BYT_N BN_F BYT_O NR_P PT_F XIN XZE PT_O YUN YMU YOF YZE"
    keys = keys if short else "BYT_NR BN_FMT BYT_OR NR_PT PT_FMT XINCR XZERO PT_OFF YUNIT YMULT YOFF YZERO"
    values = (2, "RI", "MSB", len(VOLTS), point_format, 1e-6, 0, 20, f'"{unit}"', 0.25, -40, -1)
    header = ";".join(f"{key} {value}" for key, value in zip(keys.split(), values, strict=True))
    codes = ((VOLTS + 1) * 4 - 40).astype(">i2").tobytes()
    return f':WFMPRE:{header};WFID "Ch2, DC; 2V";:CURVE #3{len(codes)}'.encode() + codes


def tektronix_wfm(order="<", frames=1):
    frame = np.pad(((VOLTS - 2) * 4), 16).astype(f"{order}i2").tobytes()
    header = packed(
        900,
        (0, "2s8s", b"\x0f\x0f" if order == "<" else b"\xf0\xf0", b":WFM#003"),
        (15, "Bi", 2, 900),
        (72, "I", frames - 1),
        (122, "i", 2),
        (168, "dd", 0.25, 2.0),
        (488, "dd", 1e-6, -2e-5),
        (822, "3I", 32, len(frame) - 32, len(frame)),
        order=order,
    )
    return header + frame * frames


def lecroy(order="<", segments=1):
    codes = np.tile((VOLTS + 1) * 4, segments).astype(f"{order}i2").tobytes()
    times = struct.pack(f"{order}dd", 0, -2e-5) * segments if segments > 1 else b""
    header = packed(
        346,
        (0, "16s16s", b"WAVEDESC", b"LECROY_2_3"),
        (32, "HH7i", 1, order == "<", 346, 0, 0, len(times), 0, 0, len(codes)),
        (116, "i", len(codes) // 2),
        (144, "i", segments),
        (156, "ff", 0.25, 1.0),
        (176, "fd", 1e-6, -2e-5),
        (196, "48s48s", b"V", b"S"),
        order=order,
    )
    return b"#9000000000" + header + times + codes


def siglent_bin(version=4):
    flags, step, scale, probes = {4: (8, 40, 412, 580), 3: (4, 40, 408, 576), 2: (4, 40, 408, 576)}[version]
    divisions = 14 if version == 2 else 10
    fields = [(0, "I", version), (4, "I", 2048 * (version == 4)), (flags, "4I", 0, 1, 0, 0)]
    fields += [(flags + 16 + n * step, "dI", 625.0, 7) for n in range(4)]
    fields += [(flags + 16 + 5 * step, "dI", -1.2, 8), (scale, "dI", 40 / divisions, 6)]
    fields += [(scale + 2 * step, "IdI", len(VOLTS), 1.0, 10), (probes, "4d", 1, 10, 1, 1)]
    fields += [(probes + 40, "5i", divisions, 25, 25, 25, 25)]
    return packed(2048, *fields) + ((VOLTS - 12) * 4 + 128).astype("u1").tobytes()


def ds1000z_wfm():
    fields = [(0, "4s", b"\x01\xff\xff\xff"), (64, "Qq", 5_000_000, 10_000_000), (88, "B", 1)]
    fields += [(116, "If", len(VOLTS), 0.001), (132, "ff", 6.25, -12.0), (256, "II", 300, 4)]
    return packed(304, *fields) + ((VOLTS - 12) * 4 + 127).astype("u1").tobytes()


def dho_wfm():
    block = zlib.compress(packed(88, (0, "Bq", 1, 7_500_000_000), (38, "i", -250_000_000)))
    settings = struct.pack("<6H", 1, 5, 88, len(block), len(block), 0) + block + bytes(40)
    header = struct.pack("<QQIIIIII", len(VOLTS), 1, 1250, 77, len(VOLTS), len(VOLTS), 0, 0)
    return (
        b"\2" + bytes(23) + settings + header + np.rint((VOLTS - 0.25) * 1000 + 32768).astype("<u2").tobytes()
    )


def saleae_digital(version=0, parts=1):
    times = np.array(EDGES_NS) / 1e9
    if version == 0:
        return b"<SALEAE>" + struct.pack("<iiIddQ", 0, 0, 0, 0.0, 64e-6, 4) + times.tobytes()
    part = struct.pack("<IdddQ", 0, 1e6, 0.0, 64e-6, 4) + times.tobytes()
    return b"<SALEAE>" + struct.pack("<iiQ", 1, 0, parts) + part * parts


def saleae_analog(version=0):
    header = struct.pack("<iidQQQ", 0, 1, -2e-5, 4_000_000, 4, len(VOLTS))
    if version:
        header = struct.pack("<iiQdddqQ", 1, 1, 1, -2e-5, 0.0, 4e6, 4, len(VOLTS))
    return b"<SALEAE>" + header + VOLTS.astype("<f4").tobytes()


def sal_channel(version=1):
    def chunk(first, level, runs):
        head = struct.pack("<6Q", first, first + sum(runs), sum(runs), 10**6, 1, len(runs))
        return head + bytes(run - 1 for run in runs) + struct.pack("<QQQI", 1, 0, 0, level)

    # One chunk ends inside a pulse and the next on an edge.
    chunks = chunk(500, 0, [10, 5]) + chunk(515, 1, [15, 7]) + chunk(537, 1, [15, 12])
    return b"<SALEAE>" + struct.pack("<iiBdQdBBQ", version, 100, 1, 1e6, 0, 0, 0, 0, 3) + chunks


def sal(channel=None):
    meta = {"data": {"rowsSettings": [{"index": 0, "type": "Digital", "name": "C/Q"}]}}
    return zipped({"digital-0.bin": channel or sal_channel(), "meta.json": json.dumps(meta)})


SIGROK_METADATA = "[device 1]\ncapturefile=logic-1\nsamplerate=1 MHz\nprobe10=CQ\nunitsize=2\n"


def sigrok(metadata=SIGROK_METADATA, piece=11):
    data = (LEVELS.astype("<u2") << 9 | np.arange(len(LEVELS), dtype="<u2") & 0x1FF).tobytes()
    chunks = {f"logic-1-{at // piece + 1}": data[at : at + piece] for at in range(0, len(data), piece)}
    return zipped({"version": "2", "metadata": metadata, **dict(sorted(chunks.items()))})


def _rows(template, values=VOLTS):
    return "".join(
        template.format(n=n, s=(n - 20) / 1e6, us=n - 20, v=v) + "\n" for n, v in enumerate(values)
    )


_TEK_SETTINGS = ["Record Length,6.4e+01", "Sample Interval,1.0e-06", "Source,CH2", *[","] * 61]

ANALOG_TEXT = {
    "plain": "time_s,CH1\n" + _rows("{s:.6f},{v}"),
    "bare": _rows("{s:.6f},{v}"),
    "blanks": _rows("  {s:.6f}   {v}"),
    "rigol": "X,CH1,Start,Increment,\nSequence,Volt,-2.0e-05,1.0e-06\n" + _rows("{n},{v:.4e},"),
    "rigol-screen": "Time(s),CH1V\n" + _rows("{s:e},{v:e}"),
    "rigol-memory": "CH1V,t0 =-2.000000e-05, tInc = 1.000000e-06,\n" + _rows("{v:e},,"),
    "keysight": "x-axis,1\nsecond,Volt\n" + _rows("{s:+.5E},{v:+.5E}"),
    "siglent": "Record Length,Analog:64\nSample Interval,CH1:0.000001\nHorizontal Units,us,,,\n"
    "Model Number,SDS1202X-E\nSource,CH1\nSecond,Volt\n" + _rows(" {s:.9f},{v:.5f}"),
    "siglent-old": "Record Length,64,,Source,CH1\nSample Interval,1e-6,,Second,Volt\n"
    + _rows(",,,{s:.9f},{v}"),
    "tektronix": "Model,MDO4104C\n\nSample Interval,1e-06\nRecord Length,64\nLabel,\nTIME,CH1\n"
    + _rows("{s},{v}"),
    "tektronix-tbs": "".join(
        f"{left},,{row},\n"
        for left, row in zip(_TEK_SETTINGS, _rows("{s:.9f},  {v}").splitlines(), strict=True)
    ),
    "picoscope": "Zeit\tKanal A\n(us)\t(mV)\n\n" + _rows("{us},000\t{v:.1f}", VOLTS * 1000).replace(".", ","),
    "saleae": "Trigger [s],Time [s],Channel 0\n" + _rows("0.0,{s:.6f},{v}"),
}
ANALOG_BINARY = {
    "keysight-bin": keysight_bin(),
    "keysight-bin-03": keysight_bin(b"AG03"),
    "rigol-bin": keysight_bin(b"RG01"),
    "rigol-bin-03": keysight_bin(b"RG03"),
    "isf": isf(),
    "isf-short": isf(short=True),
    "wfm": tektronix_wfm(),
    "wfm-big-endian": tektronix_wfm(">"),
    "trc": lecroy(),
    "trc-big-endian": lecroy(">"),
    "siglent-bin-4": siglent_bin(4),
    "siglent-bin-3": siglent_bin(3),
    "siglent-bin-2": siglent_bin(2),
    "ds1000z-wfm": ds1000z_wfm(),
    "saleae-analog-0": saleae_analog(0),
    "saleae-analog-1": saleae_analog(1),
}
LOGIC_TEXT = {
    "vcd": "$timescale 1 us $end\n$scope module top $end\n$var wire 1 # CQ $end\n$upscope $end\n"
    "$enddefinitions $end\n#0\n$dumpvars\n0#\n$end\n#10 1#\n#30 0#\n#37\nb1 #\n#52 0#\n#63\n",
    "logic-csv": "Time [s],CQ\n0.000000,0\n0.000010,1\n0.000030,0\n0.000037,1\n0.000052,0\n0.000063,0\n",
}
LOGIC_BINARY = {
    "saleae-digital-0": saleae_digital(0),
    "saleae-digital-1": saleae_digital(1),
    "sal": sal(),
    "sigrok": sigrok(),
}


def _log(template, names=("master", "device"), case=str.upper):
    return "".join(
        template.format(s=s, who=names[source - 1], hex=case(data.hex(" ")), n=len(data)) + "\n"
        for s, source, data in TRAFFIC
    )


#: The text, and the name of the master in it.
LOGS = {
    "plain-trace": ("time_s,source,data\n" + _log("{s:.3f},{who},{hex}"), None),
    "plain-trace-errors": ("time_s,source,data,error\n" + _log("{s:.3f},{who},{hex},"), None),
    "socat": (
        _log("{who} 2026/12/20 00:36:{s:09.6f}  length={n} from=0 to=1\n {hex:48} text\n--", "><", str.lower),
        ">",
    ),
    "jpnevulator": (_log("2026-12-20 00:36:{s:09.6f}: {who}\n{hex}\t..", ("PLC", "CP")), "plc"),
    "pyserial-spy": (
        _log("{s:010.3f} {who}   0000  {hex:49} ab 12\n{s:010.3f} Q-TX flush", ("TX", "RX")),
        "TX",
    ),
    "hex-lines": (_log("16.09.2019 17:48:{s:06.3f} [{who}] - {hex}", ("TX", "RX")), "tx"),
}
CHARACTERS = {
    "saleae-serial": "Time [s],Value,Parity Error,Framing Error\n0.000100,0xA2,,\n0.000390,0x20,Error,\n"
    "0.000680,0x2C,,Error\n",
    "saleae-table": 'name,type,start_time,duration,"data","error"\n'
    '"Async Serial","data",0.0001,0.0002734,0xA2,\n'
    '"Async Serial","data",0.00039,0.0002734,0x20,"parity"\n'
    '"Async Serial","data",0.00068,0.0002734,0x2C,"framing"\n',
    "analyser-log": "".join(
        f"{value}, {error}, 2025-11-04T07:43:57.{us:06d}000Z, 2025-11-04T07:43:57.{us + 273:06d}430Z, data\n"
        for value, error, us in ((162, "", 100), (32, "parity", 390), (44, "framing", 680))
    ),
}

#: Every file, with the settings that it needs.
ALL = {name: (text.encode(), {}) for name, text in (ANALOG_TEXT | LOGIC_TEXT | CHARACTERS).items()}
ALL |= {name: (data, {}) for name, data in (ANALOG_BINARY | LOGIC_BINARY).items()}
ALL |= {name: (text.encode(), {"master_source": master}) for name, (text, master) in LOGS.items()}
ALL |= {
    "message-table": (b"master,device\nA2 00,49 06\n20 36 9A,2D\n", {}),
    "dho-wfm": (dho_wfm(), {}),
    "raw": (VOLTS.astype("<f4").tobytes(), {"sample_interval": "1us"}),
    "gzip": (gzip.compress(ANALOG_TEXT["plain"].encode(), mtime=0), {}),
}
