"""How a certificate is kept in a file: plain or gzipped, and never in place of other work."""

import contextlib
import gzip
from pathlib import Path

from certcbf.errors import InputError
from certcbf.files import PathLike, require_writable
from certcbf_checker import MalformedError, decode, read_file

_GZIP_MAGIC = b"\x1f\x8b"


def require_replaceable(output: PathLike) -> None:
    """A slip in -o must not cost the user a problem file, a model or their data."""
    require_writable(output)
    path = Path(output)
    if path.is_file() and path.stat().st_size:
        with contextlib.suppress(MalformedError):
            text = decode(read_file(path))
            if text.lstrip().startswith("{") and '"certcbf-certificate"' in text:
                return
        raise InputError(f"{output} is not a certificate, so it is kept; give -o another name")


def is_compressed_name(path: PathLike) -> bool:
    """Whether a certificate of this name is stored gzipped."""
    return Path(path).suffix.lower() == ".gz"


def compressed(data: bytes) -> bytes:
    """`data` gzipped, with no time stamp, so that it is the same on every run."""
    return gzip.compress(data, compresslevel=4, mtime=0)


def stored_form(data: bytes, path: PathLike) -> bytes:
    """`data` as it is stored under this name: gzipped for `.gz`, and otherwise plain."""
    packed = data.startswith(_GZIP_MAGIC)
    if is_compressed_name(path):
        return data if packed else compressed(data)
    return gzip.decompress(data) if packed else data
