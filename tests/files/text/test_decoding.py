import bz2
import gzip
import lzma
import pickle
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asyncfdgm.base import limits
from asyncfdgm.base.errors import InputError
from asyncfdgm.files.text.decoding import Dialect, Source, Text, decode
from tests.files.sources import file, noted

WESTERN = "Größe,année,año,°C,m³,£\n1,2,3,4,5,6\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(encoding, line_end):
    assert decode(file(WESTERN.replace("\n", line_end), encoding)) == WESTERN


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_packed_file_is_known_by_its_bytes(packer):
    assert decode(file(packer.compress(WESTERN.encode("utf-16")))) == WESTERN


def test_the_encoding_is_noted():
    assert noted(Text.of(file(WESTERN, "cp1252"), None), "Encoding: cp1252")


@given(st.text(st.characters(codec="utf-8", exclude_categories=["Cc"]), max_size=12))
def test_utf8_is_never_taken_for_another_encoding(word):
    assert decode(file(f"x,{word}\n1,2\n")) == f"x,{word}\n1,2\n"


@pytest.mark.parametrize(("word", "page"), [("возраст", "cp1251"), ("no", "utf-16-le")])
def test_another_encoding_is_refused_until_it_is_named(word, page):
    source = file(f"x,y\n1,{word}\n", page)
    with pytest.raises(InputError, match="`encoding`"):
        decode(source)
    assert decode(source, page) == f"x,y\n1,{word}\n"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (gzip.compress(b"1,2\n" * 99, mtime=0)[:-9], None, "damaged gzip"),
        (b"PK\x03\x04rest", None, "Excel"),
        (b"a,b\nc,d\ne\0,f\ng,h\n", None, "line 3: a NUL"),
        (b"caf\xe9", "utf-8", "not valid utf-8"),
        (b"abc", "rot13", "'rot13' is unknown"),
    ],
)
def test_unreadable_bytes_are_refused_with_the_cause(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(file(data), encoding)


def test_size_limit_holds_on_disk_and_after_unpacking(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "BYTES", replace(limits.BYTES, most=1000))
    assert len(decode(file(gzip.compress(b"1" * 1000)))) == 1000
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        decode(file(gzip.compress(b"1" * 1001)))
    (tmp_path / "big").write_bytes(b"1" * 1001)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        Source.read(tmp_path / "big")


def test_source_travels_without_its_file(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"1,2")
    packed = pickle.dumps(Source.read(tmp_path / "a.csv"))
    (tmp_path / "a.csv").unlink()
    assert decode(pickle.loads(packed)) == "1,2"


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "no such file"), ("", "is a folder"), ("x" * 999, "cannot be"), ("\0", "valid")],
    ids=["absent", "folder", "long", "nul"],
)
def test_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        Source.read(tmp_path / name)


def test_line_numbers_hold_across_a_long_file():
    text = Text.of(file("".join(f"{n}\n" for n in range(1, 40_001))), None)
    assert [n for n, line in text.lines() if line == str(n)] == list(range(1, 40_001))


@pytest.mark.parametrize("key", ["delimiter", "decimal", "header"])
def test_bad_dialect_names_its_key(key):
    with pytest.raises(InputError, match=f"`{key}`"):
        Dialect(**{key: "::"})
