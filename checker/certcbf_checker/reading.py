"""From a file to JSON values, within stated limits."""

import gzip
import io
import json
import os
import zlib
from itertools import accumulate
from pathlib import Path

MAX_BYTES = 2**30
MAX_DIGITS = 400
MAX_NESTING = 32
MAX_ENTRIES = 10**8

_ALL_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_DEPTH_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_NOT_BRACKETS = bytes(set(range(256)) - set(_DEPTH_STEP))


class MalformedError(ValueError):
    """The file is not a certificate. The message names the field."""


def read_file(path: str | os.PathLike[str]) -> bytes:
    """The bytes of a file that is within the size limit."""
    try:
        with Path(path).open("rb") as stream:
            _limit_size(os.fstat(stream.fileno()).st_size)
            return _read_within_limit(stream)
    except OSError as error:
        raise MalformedError(f"cannot read {os.fspath(path)!a}: {error.strerror}") from None


def decode(data: bytes) -> str:
    """The text of a certificate, unpacked if it is gzipped."""
    _limit_size(len(data))
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise MalformedError(f"the gzip data are damaged: {error}") from None
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        # Only `meta` may hold more than ASCII, so a wrong guess cannot change the proof.
        return data.removeprefix(b"\xef\xbb\xbf").decode("latin-1")


def load_json(data: bytes) -> object:
    """Parse JSON, keeping each non-integer number as the bytes that spell it."""
    text = decode(data)
    _limit_text(text.encode("ascii", "replace"))
    try:
        # NaN and Infinity stay text, which no numeric field accepts, so the error names the field.
        return json.loads(
            text, parse_float=str.encode, parse_constant=str, object_pairs_hook=_no_repeats
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise MalformedError(f"not JSON at {place}: {error.msg}") from None


def _read_within_limit(stream: io.BufferedIOBase) -> bytes:
    data = bytearray()
    while chunk := stream.read(2**20):
        data += chunk
        _limit_size(len(data))
    return bytes(data)


def _limit_size(size: int) -> None:
    if size > MAX_BYTES:
        raise MalformedError(f"the file is over the size limit of {MAX_BYTES} bytes")


def _limit_text(text: bytes) -> None:
    position = text.translate(_ALL_ZEROS).find(b"0" * (MAX_DIGITS + 1))
    if position >= 0:
        line = text.count(b"\n", 0, position) + 1
        raise MalformedError(f"line {line}: over the limit of {MAX_DIGITS} digits in a row")
    if sum(map(text.count, b"[{,")) > MAX_ENTRIES:
        raise MalformedError(f"the file is over the limit of {MAX_ENTRIES} brackets and commas")
    outside_strings = b"".join(text.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    steps = map(_DEPTH_STEP.__getitem__, outside_strings.translate(None, _NOT_BRACKETS))
    if max(accumulate(steps), default=0) > MAX_NESTING:
        raise MalformedError(f"the nesting is over the limit of {MAX_NESTING} levels")


def _no_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields: dict[str, object] = {}
    for key, value in pairs:
        if key in fields:
            raise MalformedError(f"{key[:40]!a}: this key is repeated")
        fields[key] = value
    return fields
