import pytest

from busbench.errors import InputError
from busbench.text import read_toml


def test_a_stray_byte_in_utf_8_is_named_and_garbles_nothing(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_bytes('name = "Prüflabor"\n'.encode() + b'note = "20 \xb0C"\n')
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        read_toml(path)
