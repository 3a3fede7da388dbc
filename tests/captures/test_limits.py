"""Input past a limit is refused quickly, in a process with a cap on its memory and its CPU time."""

import gzip
import json
import os
import struct
import subprocess
import sys
import zipfile

import pytest

from busbench.captures import csv_numbers, logic, logs
from busbench.errors import InputError
from tests.captures import files
from tests.captures.files import read

_CHILD = """
import json, resource, sys
from pathlib import Path
from busbench.captures import binary, read_capture
from busbench.errors import InputError
from busbench.text import read_toml

resource.setrlimit(resource.RLIMIT_DATA, (400 << 20, 400 << 20))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
binary.FREE_EXPANSION = 16 << 20  # So that the test need not write a gigabyte.
said = {}
for path in Path(sys.argv[1]).iterdir():
    try:
        said[path.name] = repr(read_toml(path) if path.suffix == ".toml" else read_capture(path))[:50]
    except InputError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""
_MEGABYTE_OF_ZEROS = gzip.compress(bytes(1 << 20))
_VCD = "$timescale 1 ns $end\n"


def _changed(data, offset, layout, value):
    return data[:offset] + struct.pack(layout, value) + data[offset + struct.calcsize(layout) :]


def _declaring(archive, name, size):
    """A zip whose directory declares another size for a member."""
    entry = archive.rindex(name.encode()) - 46
    return _changed(archive, entry + 24, "<I", size)


def _endless_logic():
    names = [f"logic-1-{n}" for n in range(1, 6)]
    archive = files.zipped({"version": "2", "metadata": files.SIGROK_METADATA} | dict.fromkeys(names, "ab"))
    for name in names:
        archive = _declaring(archive, name, 0xFFFFFFF0)
    return archive


CASES = {
    "keysight points": (_changed(files.keysight_bin(), 160, "<I", 0xFFFFFFF0), "it declares"),
    "keysight waveforms": (_changed(files.keysight_bin(), 8, "<I", 0xFFFFFFF0), "waveforms"),
    "isf": (
        files.isf().replace(b"#3128", b"#9999999998").replace(b"NR_PT 64", b"NR_PT 499999999"),
        "declares",
    ),
    "wfm frames": (_changed(files.tektronix_wfm(), 72, "<I", 0xFFFFFFF0), "does not fit"),
    "trc": (_changed(files.lecroy(), 11 + 116, "<i", 0x7FFFFFF0), "it declares"),
    "siglent": (_changed(files.siglent_bin(), 492, "<I", 0xFFFFFFF0), "it declares"),
    "ds1000z": (_changed(files.ds1000z_wfm(), 116, "<I", 0xFFFFFFF0), "it declares"),
    "saleae": (_changed(files.saleae_digital(), 36, "<Q", 1 << 62), "it declares"),
    "sal chunks": (files.sal(_changed(files.sal_channel(), 43, "<Q", 1 << 62)), "it declares"),
    "sal member": (_declaring(files.sal(), "digital-0.bin", 0xFFFFFFF0), "expands to over"),
    "gzip": (_MEGABYTE_OF_ZEROS * 300 + gzip.compress(b""), "expands to over"),
    "sigrok metadata": (_declaring(files.sigrok(), "metadata", 0xFFFFFFF0), "over 1 MB"),
    "sigrok logic": (_endless_logic(), "GB of samples"),
    "sigrok analog": (
        _declaring(
            files.zipped({"version": "2", "metadata": "[device 1]\nanalog1=A", "analog-1-1-1": "12345678"}),
            "analog-1-1-1",
            0xFFFFFFF0,
        ),
        "expands to over",
    ),
    "csv line": (files.ANALOG_TEXT["plain"] * 40 + "1" * (3 << 20), "a line of over"),
    "trace line": ("time_s,source,data\n0,master," + "00" * (2 << 20), "a line of over"),
    "socat line": (files.LOGS["socat"][0] + " 00" * (1 << 20), "a line of over"),
    "vcd word": (files.LOGIC_TEXT["vcd"] + "#" * (3 << 20), "a line of over"),
    "vcd nesting": (_VCD + "$scope module a $end\n" * 100_000, "nested scopes"),
    "vcd variables": (_VCD + "".join(f"$var wire 1 {n} a $end\n" for n in range(20_000)), "variables"),
    "csv rubbish": (files.ANALOG_TEXT["plain"] * 10 + "1,x\n" * 100_000, "not understood"),
    "csv columns": ("1.5," * (1 << 20), "a"),
    "quotes": ("time_s,source,data\n" + '0,"' * (1 << 20), "a line of over"),
    "large.toml": ("#" * (33 << 20), "over 32 MB"),
}


@pytest.fixture(scope="module")
def said(tmp_path_factory):
    pytest.importorskip("resource", reason="capping a process needs POSIX")
    folder = tmp_path_factory.mktemp("limits")
    for name, (content, _) in CASES.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    ran = subprocess.run(
        [sys.executable, "-c", _CHILD, folder], capture_output=True, text=True, env=environment
    )
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout)


@pytest.mark.parametrize("name", CASES)
def test_refused_under_a_cap(said, name):
    assert CASES[name][1] in said[name]
    assert name in said[name]


@pytest.mark.parametrize(
    ("module", "limit", "name"),
    [
        (logic, "MAX_EDGES", "sigrok"),
        (logic, "MAX_EDGES", "sal"),
        (logic, "MAX_EDGES", "saleae-digital-0"),
        (logs, "MAX_ROWS", "plain-trace"),
        (logs, "MAX_OCTETS", "socat"),
        (csv_numbers, "MAX_VALUES", "plain"),
    ],
)
def test_limits_of_count(tmp_path, monkeypatch, module, limit, name):
    monkeypatch.setattr(module, limit, 3)
    data, settings = files.ALL[name]
    with pytest.raises(InputError, match="has over"):
        read(tmp_path, data, **settings)


def test_a_zip_is_unpacked_only_by_a_method_with_bounded_memory(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.sr", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("version", "2")
    with pytest.raises(InputError, match="deflate"):
        read(tmp_path, (tmp_path / "a.sr").read_bytes())
