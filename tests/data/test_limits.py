"""A file past a limit is refused for its size, before it is read."""

import struct
import zipfile
import zlib

import h5py
import pytest

from certcbf import InputError

HEADER = "x,v,u,x_next,v_next\n"


@pytest.mark.parametrize(
    ("line", "count", "message"),
    [
        ("1,", 20_000_000, "line 2 is longer than the limit of 1,000,000"),
        ("1,", 30_000, "row 2 has 30,001 cells, and the limit is 20,000"),
        ("1\n", 21_000_000, "rows or so, and the limit is 20,000,000"),
    ],
)
def test_text(load, line, count, message):
    with pytest.raises(InputError, match=message):
        load(HEADER + line * count)


def test_bytes(load, tmp_path):
    with (tmp_path / "data.csv").open("wb") as stream:
        stream.truncate(3_000_000_000)
    with pytest.raises(InputError, match=r"holds 3\.0 GB, and the limit is 2 GB"):
        load()


def save_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("x.npy", b"")
        archive.infolist()[0].file_size = 3_000_000_000


def save_mat(path):
    packed = zlib.compress(struct.pack("<II", 14, 3_000_000_000))
    path.write_bytes(b"M" * 124 + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (375_000_000,), "f8", chunks=True)


@pytest.mark.parametrize(
    ("name", "save"),
    [("d.npz", save_zip), ("d.xlsx", save_zip), ("d.mat", save_mat), ("d.h5", save_hdf5)],
)
def test_a_small_file_that_unpacks_to_too_much(load, tmp_path, name, save):
    save(tmp_path / name)
    with pytest.raises(InputError, match=r"holds 3\.0 GB"):
        load(file=name)
