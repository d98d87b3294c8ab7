"""Text files as editors, spreadsheets and Windows save them."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from certcbf.errors import InputError
from certcbf.files import PathLike

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_LINE = 1_000_000
_AS_WINDOWS = "certcbf.windows-1252"


def read_text(path: PathLike) -> str:
    """The file's text, with no byte-order mark and every line ending in a line feed."""
    return "".join(read_lines(path))


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """The lines of `read_text`, one at a time. A byte-order mark overrides `encoding`.

    Bytes that are not UTF-8 are read as Windows-1252. Code pages agree on digits, so a wrong
    guess can garble a name but never a number.
    """
    try:
        with Path(path).open("rb") as stream:
            codec = _codec(stream.peek(256)[:256], encoding)
            errors = _AS_WINDOWS if codec == "utf-8" else "strict"
            with io.TextIOWrapper(stream, codec, errors) as lines:
                for number, line in enumerate(iter(lambda: lines.readline(_LONGEST_LINE), ""), 1):
                    if "\0" in line:
                        raise InputError(f"{path} is not text: line {number} has a zero byte")
                    if len(line) == _LONGEST_LINE and line[-1] != "\n":
                        raise InputError(
                            f"{path}, line {number} is longer than the limit of {_LONGEST_LINE:,} "
                            "characters. Break it up; a table needs a line for each sample"
                        )
                    # Files joined end to end keep their marks. DOS ends a file with Ctrl-Z.
                    yield line.lstrip("\ufeff").removesuffix("\x1a")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not whole {codec} text; save it again as UTF-8") from error


def _codec(start: bytes, declared: str | None) -> str:
    for mark, codec in _MARKS:
        if start.startswith(mark):
            return codec
    if declared is not None:
        return declared
    # Without a mark, the zero bytes of ASCII characters give wide text away.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if min(even, odd) > len(start) / 8:
        return "utf-32-le" if start[0] else "utf-32-be"
    if max(even, odd) > len(start) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)
