"""Ways to store arrays."""

import h5py
import numpy as np


def without(arrays, *names):
    return {key: value for key, value in arrays.items() if key not in names}


def save_npz(path, arrays):
    with path.open("wb") as stream:
        np.savez(stream, **arrays)


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            column = np.reshape(value, (-1, 1)) if np.ndim(value) < 2 else value
            file[name] = np.asarray(column, dtype=float).T
            file[name].attrs["MATLAB_class"] = "double"
