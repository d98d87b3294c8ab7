"""Rows of a log are paired only within one episode, and one time step apart."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from certcbf import InputError


def log(times, first=0, **extra):
    """Row k has x = first + k, so a transition shows which rows it joins."""
    columns = {"x": range(first, first + len(times)), "v": [0] * len(times), "time": times}
    columns |= {"u": [0] * len(times)} | extra
    rows = [columns, *zip(*columns.values())]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def joined(rows):
    return [(row[0], row[3]) for row in rows]


@pytest.mark.parametrize(
    ("content", "pairs", "note"),
    [
        (log([0, 0.1, 0.2]), [(0, 1), (1, 2)], "time step of 0.1"),
        (log([0, 1, 5, 6]), [(0, 1), (2, 3)], "gaps in time (1, lasting 4; the first before row 4"),
        (log([0, 1, 2.2, 3.2]), [(0, 1), (2, 3)], "uneven time steps"),
        (log([0, 1, 2.005]), [(0, 1), (1, 2)], "uneven by up to 0.5%"),
        (log([2, 0, 1]), [(1, 2), (2, 0)], "sorted the rows"),
        (log([0, 1, 2, 0, 1]), [(0, 1), (1, 2), (3, 4)], "starts again"),
        (log([0, 1, 2, 3], episode="aabb"), [(0, 1), (2, 3)], "2 episodes"),
        (log([0, 0, 1, 1], run=[1, 2, 1, 2]), [(0, 2), (1, 3)], "2 episodes"),
        (log([0, 1, 2, 3], done=[False, True, False, False]), [(0, 1), (2, 3)], "2 episodes"),
        (log([0, 1, 2], truncated=[1, 0, 0]), [(1, 2)], "2 episodes"),
        (log([0, 1, 2, 0, 1]).replace("time", "step"), [(0, 1), (1, 2), (3, 4)], "starts again"),
        (log(["0:59.5", "1:00", "1:00.5"]), [(0, 1), (1, 2)], "step of 0.5"),
        (log(["2024-01-31T23:59:59", "2024/02/01 00:00:00"]), [(0, 1)], "step of 1"),
        (log(["31.01.2024 23:59:59", "01.02.2024 00:00:00"]), [(0, 1)], "step of 1"),
    ],
)
def test_pairs(load, content, pairs, note):
    rows, notes = load(content)
    assert joined(rows) == pairs
    assert note in notes


def test_the_input_is_that_of_the_earlier_row(load):
    assert load(log([0, 1], u=[7, 8]))[0] == [[0, 0, 7, 1, 0]]


def test_a_stride_needs_a_held_input_and_no_gap(load):
    rows, notes = load(log([0, 1, 2, 3, 4, 9, 10], u=[1, 1, 2, 2, 2, 2, 2]), stride=2)
    assert joined(rows) == [(0, 2), (2, 4)]
    assert "left out 1 of 3 spans" in notes


def test_files_are_kept_apart_and_share_one_step(load):
    load(log([0, 1, 2]), "a.csv")
    load(log([3, 4], first=3), "b.csv")
    load(log([0, 2], first=5), "c.csv")
    rows, notes = load(file="*.csv")
    assert joined(rows) == [(0, 1), (1, 2), (3, 4)]
    assert "c.csv: paired no rows across gaps" in notes


def test_a_skipped_row_leaves_a_gap(load):
    content = log([0, 1, 2, 3, 4], v=[0, 0, "", 0, 0])
    for text in (content, content.replace("time", "other")):
        assert joined(load(text, kind="log", skip_bad_rows=True)[0]) == [(0, 1), (3, 4)]


def test_without_a_clock_the_kind_is_stated_and_blank_rows_break(load):
    content = "x,v,u\n0,0,0\n1,0,0\n\n2,0,0\n3,0,0\n"
    with pytest.raises(InputError, match='kind = "log"'):
        load(content)
    assert joined(load(content, kind="log")[0]) == [(0, 1), (2, 3)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (log([1, 0, 1, 0]), {}, "rows 3 and 5 have the same time"),
        (log([0, 1]), {"step": 0.1}, "gave no transitions"),
        (log(["5/3/2024 10:00:00", "5/3/2024 10:00:01"]), {}, "row 2, column 3"),
    ],
)
def test_refusals(load, content, options, message):
    with pytest.raises(InputError, match=message):
        load(content, **options)


@given(st.permutations(range(14)))
def test_row_order_and_repeats_do_not_matter(load, order):
    header, *lines = log([0, 1, 2, 3, 7, 8] * 2, episode="aaaaaabbbbbb").splitlines(keepends=True)
    rows, _ = load(header + "".join(lines[k % 12] for k in order))
    assert joined(rows) == [(k, k + 1) for k in (0, 1, 2, 4, 6, 7, 8, 10)]


@pytest.mark.parametrize("labels", [{}, {"episode": "aaaa"}])
def test_sorting_joins_no_runs_across_a_repeated_header(load, labels):
    rows, notes = load(log([2, 3, 4, 5], **labels) + log([0, 1], first=4, **labels))
    assert joined(rows) == [(0, 1), (1, 2), (2, 3), (4, 5)]
    assert "the clock starts again" in notes


def test_a_header_repeated_on_a_running_clock_breaks_nothing(load):
    assert joined(load(log([0, 1]) + log([2, 3], first=2))[0]) == [(0, 1), (1, 2), (2, 3)]


@pytest.mark.parametrize("clock", ["time", "other"])
def test_a_stride_is_reported(load, clock):
    assert "spans 2 rows" in load(log([0, 1, 2]).replace("time", clock), kind="log", stride=2)[1]
