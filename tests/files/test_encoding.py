import subprocess
import sys

import pytest

from kmtest.files.encoding import decode_line, detect_encoding

WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("codec", ["utf-8", *WIDE])
def test_a_mark_names_the_codec(codec):
    assert detect_encoding("\ufeffdim 2".encode(codec)) == (codec, len("\ufeff".encode(codec)))


@pytest.mark.parametrize("codec", WIDE)
@pytest.mark.parametrize("text", ["5", "größe,高さ\n1,2\n"])
def test_wide_text_is_known_without_a_mark(codec, text):
    assert detect_encoding(text.encode(codec)) == (codec, 0)


@pytest.mark.parametrize("head", [b"", b"1 2\n", "größe".encode("cp1252"), bytes(64), b"1,2\n3,\x004\n"])
def test_other_bytes_name_no_codec(head):
    assert detect_encoding(head) == (None, 0)


@pytest.mark.parametrize("codec", ["utf-8", "cp1252"])
def test_a_line_is_utf8_or_the_windows_code_page(codec):
    assert decode_line("größe €".encode(codec)) == "größe €"


def test_what_scripts_need_loads_without_numpy():
    code = (
        "import sys, kmtest.files.encoding, kmtest.files.tables.read_settings, kmtest.files.writer; "
        "print('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
