"""Spreadsheets, and NumPy and MATLAB files."""

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from certcbf import InputError

NAMES = ["x", "v", "u", "x_next", "v_next"]
TABLE = np.arange(20.0).reshape(4, 5) / 8
X, U, Y = TABLE[:, :2], TABLE[:, 2:3], TABLE[:, 3:]


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T


SAVERS = [
    ("d.npz", lambda path, variables: np.savez(path, **variables)),
    ("d.mat", savemat),
    ("d73.mat", save_mat73),
]


@pytest.mark.parametrize(("name", "save"), SAVERS)
@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (dict(zip(NAMES, TABLE.T)), {}),
        ({"states": X, "inputs": U, "next_states": Y, "dt": 0.1}, {}),
        ({"X": X.T, "U": U.T, "Xp": Y.T}, {"successors": "Xp"}),
        (
            {"D": TABLE},
            {"columns": {n: f"D[{k}]" for k, n in enumerate(NAMES, 1)}, "samples_in": "rows"},
        ),
    ],
)
def test_arrays(load, tmp_path, name, save, variables, options):
    save(tmp_path / name, variables)
    assert load(file=name, **options)[0] == TABLE.tolist()


def test_a_log_in_a_struct_may_lack_its_last_input(load, tmp_path):
    savemat(tmp_path / "d.mat", {"out": {"t": np.arange(4), "x": X.T, "u": U[:3]}})
    assert load(file="d.mat")[0] == np.hstack([X[:3], U[:3], X[1:]]).tolist()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"states": X[:2], "u": U[:2], "x_next": Y[:2]}, "is square"),
        ({"states": TABLE[:, :3], "u": U, "x_next": Y}, "should be a matrix with 2"),
        ({"states": X, "u": U[:3], "x_next": Y}, "'u' has 3 samples"),
        ({"states": X, "u": U * 1j, "x_next": Y}, "real numbers"),
        ({"states": np.where(X == 0.75, np.nan, X), "u": U, "x_next": Y}, r"sample 2, 'states\[2"),
        ({"states": np.array([{}, {}])}, "pickled objects are not read"),
    ],
)
def test_wrong_arrays(load, tmp_path, variables, message):
    np.savez(tmp_path / "d.npz", **variables)
    with pytest.raises(InputError, match=message):
        load(file="d.npz")


@pytest.mark.parametrize("name", ["d.npz", "d.mat", "d.xlsx"])
@pytest.mark.parametrize("content", [b"", b"PK\3\4 cut short", b"\x89HDF\r\n\x1a\n cut short"])
def test_damaged_files(load, name, content):
    with pytest.raises(InputError, match="is not a readable"):
        load(content, name)


def test_sheets(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, rows in (("Run 1", TABLE), ("Run 2", TABLE[:1])):
        sheet = book.create_sheet(title)
        for row in [["Bench 3"], [], NAMES, *rows.tolist()]:
            sheet.append(row)
        book.save(tmp_path / f"{title}.xlsx")
    assert load(file="Run 1.xlsx")[0] == TABLE.tolist()
    assert load(file="Run 2.xlsx", sheet="run 2")[0] == TABLE[:1].tolist()
    with pytest.raises(InputError, match="'Run 1', 'Run 2'; choose one"):
        load(file="Run 2.xlsx")


def test_a_named_struct_is_never_replaced_by_another(load, tmp_path):
    savemat(tmp_path / "d.mat", {"light": {"x": X, "u": U, "x_next": Y}})
    assert load(file="d.mat", states="light.x", successors="light.x_next")[0] == TABLE.tolist()
    with pytest.raises(InputError, match=r"has no array 'heavy\.x'"):
        load(file="d.mat", states="heavy.x", successors="heavy.x_next")
