"""The named arrays of a NumPy or MATLAB file."""

import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certcbf.errors import InputError
from certcbf.files import PathLike

Variables = dict[str, NDArray[Any]]
_Named = Iterator[tuple[str, NDArray[Any]]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET_IN_MAT = 512


def read_arrays(path: PathLike) -> Variables:
    """Every array of numbers or text in an .npz or .mat file, shaped as its author saw it.

    The fields of a struct are named `struct.field`. Nothing is unpickled, so cells and objects
    are absent from the result.
    """
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(_HDF5_OFFSET_IN_MAT + len(_HDF5))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if start.startswith(b"PK"):
        reader = _from_npz
    elif start.startswith(_HDF5) or start[_HDF5_OFFSET_IN_MAT:] == _HDF5:
        reader = _from_hdf5
    else:
        reader = _from_mat
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(reader(Path(path)))
    except MemoryError as error:
        raise InputError(f"{path} declares an array too large for this machine") from error
    except Exception as error:
        # On a damaged file these libraries raise nearly every kind of error.
        raise InputError(f"{path} is not a readable .npz or .mat file: {error}") from error


def _from_npz(path: Path) -> _Named:
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if not member.endswith(".npy"):
                continue
            with archive.open(member) as stream:
                try:
                    value = np.lib.format.read_array(stream, allow_pickle=False)
                except ValueError as error:
                    if "allow_pickle" in str(error):
                        continue
                    raise
            yield from _flatten(member.removesuffix(".npy"), value)


def _from_mat(path: Path) -> _Named:
    from scipy.io import loadmat

    for name, value in loadmat(str(path), appendmat=False).items():
        if not name.startswith("__"):
            yield from _flatten(name, value)


def _flatten(name: str, value: object) -> _Named:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            part = value[field]
            wrapped = part.dtype == object and part.size == 1
            yield from _flatten(f"{name}.{field}", part.item() if wrapped else part)
    elif value.dtype.kind in "biufcUS":
        yield name, value


def _from_hdf5(path: Path) -> _Named:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            item = file[name]
            if name.startswith("#") or not isinstance(item, h5py.Dataset):
                continue
            # Such data sets would read other files on this machine.
            if item.external or item.is_virtual or item.dtype.kind not in "biuf":
                continue
            if "MATLAB_object_decode" not in item.attrs:
                yield name.replace("/", "."), _as_in_matlab(item)


def _as_in_matlab(item: Any) -> NDArray[Any]:
    value = np.asarray(item[()])
    if item.attrs.get("MATLAB_empty"):
        return np.zeros(tuple(map(int, value.ravel())) if 0 in value else (0, 0))
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(value.T)])
    # MATLAB stores by columns, so HDF5 shows its arrays transposed.
    return value.T
