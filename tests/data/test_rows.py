"""`exclude`, lagged columns, and the rows that each transition remembers."""

import numpy as np
import pytest

from certcbf import InputError
from certcbf.data.section import load_evidence

# Each row has its own number for x, and ten times that for u.
LOG = "time,x,v,u\n" + "".join(f"{row},{row},0,{10 * row}\n" for row in range(2, 10))


def starts(loaded):
    return [row[0] for row in loaded[0]]


def test_an_excluded_row_takes_both_of_its_transitions(load):
    loaded = load(LOG, exclude=[2, "5-6"])
    assert starts(loaded) == [3, 7, 8]
    assert 'excluded 3 rows, as asked: 2, "5-6"' in loaded[1]


def test_an_excluded_row_may_be_damaged(load):
    for damage in ("5,oops,0,50", "5,5,0,50,1,1"):
        assert starts(load(LOG.replace("5,5,0,50", damage), exclude=5)) == [2, 3, 6, 7, 8]


def test_no_stride_passes_over_an_excluded_row(load):
    held = "time,x,v,u\n" + "".join(f"{row},{row},0,0\n" for row in range(2, 10))
    assert starts(load(held, stride=2, exclude=[5])) == [2, 6, 7]


def test_rows_are_excluded_by_file(load, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "d.csv").write_text(LOG)
    np.savez(tmp_path / "t.npz", x=np.eye(3, 2), u=np.ones(3), x_next=np.eye(3, 2))
    section = {"file": ["*/d.csv", "t.npz"], "exclude": {"b/d.csv": ["2-7"], "t.npz": [2]}}
    evidence = load_evidence(section, tmp_path, ["x", "v"], ["u"])
    assert (len(evidence), evidence.excluded) == (7 + 1 + 2, 6 + 1)
    assert evidence.place(7) == "b/d.csv, row 8 to row 9"
    assert evidence.place(9).endswith("t.npz, row 3")
    for exclude, message in (([2], "there are 2 files"), ({"d.csv": [2]}, "exactly one")):
        with pytest.raises(InputError, match=message):
            load(file="*/d.csv", exclude=exclude)


@pytest.mark.parametrize(
    "exclude", [[0], ["9-3"], [2.5], [True], ["two"], [[2, 3]], [1], ["10-20"]]
)
def test_wrong_exclusions(load, exclude):
    with pytest.raises(InputError, match=r"\[data\] exclude"):
        load(LOG, exclude=exclude)


def test_a_lagged_state_is_an_earlier_row(load):
    rows, _ = load(LOG, columns={"v": {"column": "x", "lag": 2}})
    assert rows == [[k, k - 2, 10 * k, k + 1, k - 1] for k in range(4, 9)]


def test_a_lagged_input_is_a_delay(load):
    assert load(LOG, columns={"u": {"lag": 1}})[0][0] == [3, 0, 20, 4, 0]


def test_a_lag_reaches_across_no_gap_and_no_excluded_row(load):
    columns = {"v": {"column": "u", "lag": 1}}
    assert starts(load(LOG, columns=columns, exclude=[5])) == [3, 7, 8]
    assert starts(load(LOG.replace("5,5,0,50\n", ""), columns=columns)) == [3, 7, 8]


@pytest.mark.parametrize(
    "column",
    [{"lag": -1}, {"lag": 1.5}, {"lag": True}, {"column": "x", "lags": 1}, {"column": "x"}],
)
def test_wrong_lags(load, column):
    with pytest.raises(InputError, match=r"columns\.v must be|both x and v"):
        load(LOG, columns={"v": column})


def test_a_table_has_no_earlier_rows(load):
    with pytest.raises(InputError, match="a lag is for logs"):
        load("x,v,u,x_next,v_next\n1,2,3,4,5\n", columns={"u": {"lag": 1}})
