"""Encodings, gzip, damaged files and the limits."""

import codecs
import gzip
import json
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pytest

from certcbf_checker import check, check_file, fields, reading
from checker.build import encode, refusal, theorem1

DATA = encode(theorem1())
TEXT = encode(theorem1(meta={"name": "?"})).decode().replace("?", "Gr\u00f6\u00dfe")


def with_text(field, text):
    return encode(theorem1(**{field: "?"})).replace(b'"?"', text.encode())


def test_the_limits_are_those_of_the_specification():
    assert (reading.MAX_BYTES, fields.MAX_SCALED_DIGITS) == (2**30, 2 * 10**9)
    assert reading.MAX_ENTRIES == 10**8


def test_brackets_and_commas():
    count = DATA.count(b"[") + DATA.count(b"{") + DATA.count(b",")
    with patch.object(reading, "MAX_ENTRIES", count):
        assert check(DATA).valid
    with patch.object(reading, "MAX_ENTRIES", count - 1):
        assert refusal(DATA) == f"the file is over the limit of {count - 1} brackets and commas"


def test_meta_may_hold_any_number():
    assert check(with_text("meta", '{"a": [NaN, -Infinity, 1e999999]}')).valid


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings(encoding):
    for mark in ("", "\ufeff"):
        data = (mark + TEXT).encode(encoding)
        assert reading.decode(data) == reading.decode(gzip.compress(data)) == TEXT
        assert check(data).valid


def test_a_legacy_code_page_in_meta():
    for mark in (b"", codecs.BOM_UTF8):
        assert reading.decode(mark + TEXT.encode("cp1252")) == TEXT
    assert refusal(DATA.replace(b'"rho"', b'"rh\xf6"')).startswith(r"rh\xf6: unknown field")


def test_layout_and_key_order_do_not_matter():
    text = json.dumps(json.loads(DATA), indent="\t", sort_keys=True)
    assert check(f"\n{text}\n\n".replace("\n", "\r\n").encode()).valid


def test_every_truncation_is_malformed():
    for data in (DATA, gzip.compress(DATA), DATA.decode().encode("utf-16")):
        for length in range(1, len(data), 7):
            assert refusal(data[:-length])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not JSON at line 1, column 1: Expecting value"),
        (DATA + b"\n " + DATA, "not JSON at line 2, column 2: Extra data"),
        (DATA[:-1] + b', "b": 1}', "'b': this key is repeated"),
        (DATA[:-1] + rb', "\u0062": 1}', "'b': this key is repeated"),
        (
            with_text("state_set", '{"lower": [9], "lower": [-2], "upper": [2]}'),
            "'lower': this key",
        ),
        (b'{"%s": 0, "%s": 0}' % (b"k" * 99, b"k" * 99), f"'{'k' * 40}': this key is repeated"),
        (gzip.compress(DATA)[:-9], "the gzip data are damaged: Compressed file ended"),
        (gzip.compress(DATA)[:-8] + bytes(8), "the gzip data are damaged: CRC check failed"),
        (gzip.compress(DATA)[:10] + b"\xff" * 20, "the gzip data are damaged: Error -3"),
        (gzip.compress(DATA) + b"more", "the gzip data are damaged: Not a gzipped file"),
        (gzip.compress(gzip.compress(DATA)), "not JSON"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_damaged_files(data, message):
    assert refusal(data).startswith(message)


def test_size_before_and_after_unpacking():
    padded = DATA + b" " * 5000
    with TemporaryDirectory() as folder:
        path = Path(folder, "certificate")
        for data in (padded, gzip.compress(padded)):
            path.write_bytes(data)
            with patch.object(reading, "MAX_BYTES", len(padded)):
                assert check_file(path).valid
            with patch.object(reading, "MAX_BYTES", len(padded) - 1):
                message = f"the file is over the size limit of {len(padded) - 1} bytes"
                assert refusal(data) == check_file(path).failures[0].message == message


def test_unpacking_stops_at_the_limit():
    """The damage at the end is never reached."""
    bomb = gzip.compress(bytes(2**20), 1) * 3 + b"damage"
    with patch.object(reading, "MAX_BYTES", 2**20):
        assert "size limit" in refusal(bomb)


def test_a_huge_file_is_not_read():
    with TemporaryDirectory() as folder, patch.object(reading, "_read_within_limit") as read:
        with Path(folder, "huge").open("wb") as stream:
            stream.truncate(2**30 + 1)
        assert "size limit" in check_file(stream.name).failures[0].message
        read.assert_not_called()


def test_an_unreadable_file_is_malformed():
    with TemporaryDirectory() as folder:
        for path in (folder, str(Path(folder, "absent.json"))):
            report = check_file(path)
            assert report.exit_code == 2
            assert report.failures[0].message.startswith(f"cannot read {path!a}: ")


@pytest.mark.parametrize("form", ["{}", "2.{}", '"{}/1"', '"1/{}"'])
def test_digits(form):
    digits = "1234567890" * 40
    assert check(with_text("epsilon", form.format(digits))).valid
    too_long = b"\n\n" + with_text("epsilon", form.format(digits + "1")) + b"\n"
    assert refusal(too_long) == "line 3: over the limit of 400 digits in a row"


def test_digits_at_the_very_start():
    assert refusal(b"1" * 5000) == "line 1: over the limit of 400 digits in a row"


@pytest.mark.parametrize("form", ['"{}/1"', '"1/{}"'])
def test_digits_hidden_in_escapes(form):
    assert check(with_text("epsilon", form.format(r"\u0031" * 400))).valid
    for count in (401, 5000):
        assert refusal(with_text("epsilon", form.format(r"\u0031" * count))).startswith("epsilon: ")


@pytest.mark.parametrize("sign", ["", "+", "-"])
def test_exponents(sign):
    assert check(with_text("epsilon", f"1.5e{sign}400")).valid
    for power in (401, 999, 4_000_000, 10**300):
        message = refusal(with_text("epsilon", f"1.5e{sign}{power}"))
        assert message == "epsilon: the exponent is over the limit of 400"


def test_the_common_denominator():
    def with_denominators(*extra):
        primes = [f"1/{p**k}" for p, k in ((3, 838), (7, 473), (11, 384), (13, 359))]
        return encode(theorem1(gamma=primes, epsilon=f"1/{extra[0]}", noise=f"1/{extra[1]}"))

    rest = 3**838 * 7**473 * 11**384 * 13**359
    most = (10**2000 // rest).bit_length() - 1
    assert check(with_denominators(2 ** (most - 5), 17)).valid
    assert refusal(with_denominators(2 ** (most - 4), 37)) == (
        "the common denominator is over the limit of 2000 digits"
    )


def test_the_digits_of_all_the_numbers():
    """There are 13 distinct numbers, over a denominator of 301 digits."""
    data = with_text("epsilon", "1e-300")
    with patch.object(fields, "MAX_SCALED_DIGITS", 13 * 301):
        assert check(data).valid
    with patch.object(fields, "MAX_SCALED_DIGITS", 12 * 301):
        assert refusal(data) == "the numbers are over the limit of 3612 digits"


@pytest.mark.parametrize(
    ("opening", "closing"), [("[", "]"), ('{"a":', "}"), (r'["\\", "\"]",', "]")]
)
def test_nesting(opening, closing):
    def nested(depth):
        return with_text(
            "meta", '{"a":' + opening * (depth - 2) + "0" + closing * (depth - 2) + "}"
        )

    assert check(nested(32)).valid
    for depth in (33, 2000):
        assert refusal(nested(depth)) == "the nesting is over the limit of 32 levels"


def test_brackets_in_strings_are_not_nesting():
    assert check(encode(theorem1(meta={"a\\": '"' + "[{" * 40, "b": "\u5b5b" * 40}))).valid
