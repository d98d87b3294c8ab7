"""Spreadsheets, and NumPy, MATLAB and HDF5 files."""

import re
import zipfile
from datetime import datetime, timedelta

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


@pytest.mark.parametrize(
    "variables",
    [
        {"one": {"x": X, "u": U}, "other": {"x_next": Y}},
        {"one": {"x": X, "x_next": Y}, "u": U},
        {"all": {"one": {"x": X, "u": U}, "other": {"x_next": Y}}},
        {"one": {"x": X, "u": U}, "other": {"time": np.arange(4)}},
    ],
)
def test_fields_of_two_structs_are_not_joined_unasked(load, tmp_path, variables):
    savemat(tmp_path / "d.mat", variables)
    with pytest.raises(InputError, match="are not of one struct"):
        load(file="d.mat")


def test_full_names_join_them(load, tmp_path):
    savemat(tmp_path / "d.mat", {"a": {"x": X, "u": U}, "b": {"x_next": Y}, "t": np.arange(4)})
    assert load(file="d.mat", states="a.x", successors="b.x_next")[0] == TABLE.tolist()
    columns = {"x_next": "b.x_next[1]", "v_next": "b.x_next[2]", "u": "a.u"}
    assert load(file="d.mat", columns=columns)[0] == TABLE.tolist()
    assert len(load(file="d.mat", kind="log")[0]) == 3


def test_two_matrices_that_could_be_the_states(load, tmp_path):
    np.savez(tmp_path / "d.npz", states=X, obs=X + 1, u=U, x_next=Y)
    with pytest.raises(InputError, match="'states' and 'obs' could both be the states"):
        load(file="d.npz")
    assert load(file="d.npz", states="states")[0] == TABLE.tolist()


@pytest.mark.parametrize("name", ["d.h5", "d.dat", "d.mat"])
def test_plain_hdf5_is_not_transposed(load, tmp_path, name):
    with h5py.File(tmp_path / name, "w") as file:
        file["run/states"], file["run/u"], file["run/x_next"] = X[:2], U[:2], Y[:2]
    assert load(file=name, samples_in="rows")[0] == TABLE[:2].tolist()


def test_a_table_in_hdf5_and_packed_values(load, tmp_path):
    with h5py.File(tmp_path / "table.h5", "w") as file:
        file["log"] = np.rec.fromarrays(TABLE.T, names=NAMES)
    assert load(file="table.h5")[0] == TABLE.tolist()
    with h5py.File(tmp_path / "packed.h5", "w") as file:
        for name, column in zip(NAMES, TABLE.T):
            file[name] = (8 * column).astype(int)
            file[name].attrs.update({"scale_factor": 1 / 8, "_FillValue": 0})
    assert load(file="packed.h5", skip_bad_rows=True)[0] == TABLE[1:].tolist()


def save_sheet(path, rows, computed=False):
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = not computed
    for row in rows:
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("start", "step"),
    [
        (timedelta(0), 0.00025),
        (timedelta(hours=24, seconds=-1), 0.5),
        (timedelta(days=3), 0.0004),
        (datetime(2024, 1, 31, 23, 59, 59, 999000), 0.0005),
        (datetime(2024, 1, 31, 12), 0.01),
    ],
)
def test_times_in_a_workbook_keep_their_digits(load, tmp_path, start, step):
    rows = [[start + timedelta(seconds=k * step), k, 0, 0] for k in range(6)]
    save_sheet(tmp_path / "d.xlsx", [["time", "x", "v", "u"], *rows])
    found, notes = load(file="d.xlsx")
    assert found == [[k, 0, 0, k + 1, 0] for k in range(5)]
    assert float(notes.split("time step of ")[1].split()[0]) == pytest.approx(step, rel=1e-3)


@pytest.mark.parametrize(
    ("computed", "stored", "accepted"), [(True, 4, True), (False, 4, False), (True, 0, False)]
)
def test_a_formula_counts_only_once_it_is_computed(load, tmp_path, computed, stored, accepted):
    save_sheet(tmp_path / "raw.xlsx", [[*NAMES, "y"], [1, 2, 3, "=2*B2", 5, 4]], computed)
    with (
        zipfile.ZipFile(tmp_path / "raw.xlsx") as raw,
        zipfile.ZipFile(tmp_path / "d.xlsx", "w") as new,
    ):
        for name in raw.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % stored, raw.read(name)))
    assert load(file="d.xlsx", columns={"x_next": "y"})[0] == [[1, 2, 3, 4, 5]]
    if accepted:
        assert load(file="d.xlsx")[0] == [[1, 2, 3, 4, 5]]
    else:
        with pytest.raises(InputError, match="never have been computed"):
            load(file="d.xlsx", skip_bad_rows=True)
