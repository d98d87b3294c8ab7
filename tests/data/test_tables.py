"""A table gives the same samples however it was saved, or a message that names the place."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from certcbf import InputError

HEADER = "x,v,u,x_next,v_next\n"
LINES = ["-1.5,2,0.25,-1.25,1.75\n", "0.5,-1,0,0.125,-0.5\n", "1,0.001,-1,0.75,1e-05\n"]
BODY = "".join(LINES)
CLEAN = HEADER + BODY
ROWS = [[-1.5, 2, 0.25, -1.25, 1.75], [0.5, -1, 0, 0.125, -0.5], [1, 0.001, -1, 0.75, 1e-5]]
TITLED = "Prüfstand 3, 20 °C\n\n" + CLEAN

SAME = {
    "clean": (CLEAN, ""),
    **{
        codec: (TITLED.encode(codec), "skipped 1 row above")
        for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "tabs": (CLEAN.replace(",", "\t"), ""),
    "spaces": ("# " + CLEAN.replace(",", "   "), ""),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), ""),
    "excel hint": ("sep=;\n" + CLEAN.replace(",", ";"), ""),
    "headers": (" X , V,U,X Next,next_v\n" + BODY, ""),
    "units": ("x (m),v [m/s],u,x_next (m),v_next\n" + BODY, "no change of unit"),
    "row of units": (HEADER + "m,m/s,N,m,m/s\n" + BODY, "skipped row 2"),
    "blank rows": (HEADER + "\n,,,,\n".join(LINES), ""),
    "comment": (CLEAN + "# done\n", "1 comment"),
    "order": (HEADER + "".join(LINES[::-1]), ""),
    "repeats": (CLEAN + CLEAN, "dropped 3 exact repeats"),
    "extra": ("who," + HEADER + "".join(f'"a, b",{line}' for line in LINES), "did not use 'who'"),
    "minus sign": (CLEAN.replace("-1.5", "\u22121.5"), ""),
}


@pytest.mark.parametrize(("content", "note"), SAME.values(), ids=SAME)
def test_same_samples(load, content, note):
    rows, notes = load(content)
    assert rows == ROWS
    assert note in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.125", ""), r"row 3, column 4 \('x_next'\) is empty"),
        (CLEAN.replace("0.125", "NaN"), "row 3, column 4.*'NaN' is not a finite"),
        (CLEAN.replace("0.125", "1.7e308"), "row 3, column 4"),
        (CLEAN.replace("0.125", "1_0"), "row 3, column 4"),
        (CLEAN.replace("0.5,-1", "#N/A,-1"), "row 3, column 1"),
        (CLEAN.replace("0.125", "0,125"), "row 3 has 6 cells"),
        (CLEAN.replace(",", ";").replace("0.125", "0,125"), "has a point, but.*row 3.*a comma"),
        ("x;v;u;x_next;v_next\n1,250;2;3;4;5\n", "row 2, column 1.*decimal or a thousands"),
        (CLEAN.replace("v_next", "v_nxt"), "no column 'v_next' .did you mean 'v_nxt'"),
        (CLEAN.replace("u,", "x,"), "columns 1 and 3 could both be x"),
        (HEADER + '"' + BODY, "quotation mark"),
        (BODY, "no header"),
        (HEADER, "no rows of data"),
        ("", "is empty"),
    ],
)
def test_refusals(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_stated_decimal_mark_settles_the_doubt(load):
    content = "x;v;u;x_next;v_next\n1,250;2;3;4;5\n"
    assert load(content, decimal=",")[0][0][0] == 1.25
    assert load(content, decimal=".")[0][0][0] == 1250


def test_columns_by_header_and_by_number(load):
    renamed = CLEAN.replace("x,v", "Скорость,x").encode("cp1251")
    assert load(renamed, columns={"x": "Скорость", "v": 2}, encoding="cp1251")[0] == ROWS
    numbers = dict(zip(HEADER.strip().split(","), range(1, 6)))
    assert load(BODY, columns=numbers)[0] == ROWS


def test_bad_rows_are_skipped_only_when_asked_and_then_named(load):
    rows, notes = load(CLEAN.replace("0.125", "?"), skip_bad_rows=True)
    assert rows == [ROWS[0], ROWS[2]]
    assert "skipped 1 bad row: 3" in notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strid": 2}, "did you mean 'stride'"),
        ({"stride": 0}, "whole number"),
        ({"stride": 2}, "is for logs"),
        ({"columns": {"y": "x"}}, "has the key 'y'"),
        ({"columns": {"v": "x"}}, "both x and v"),
        ({"encoding": "nonsense"}, "name of an encoding"),
        ({"states": "X"}, "names a matrix"),
        ({"file": "date.csv"}, "did you mean 'data.csv'"),
    ],
)
def test_wrong_settings(load, options, message):
    load(CLEAN)
    with pytest.raises(InputError, match=message):
        load(**options)


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6) | st.text(',;"\n.-e #', max_size=4))
def test_damage_gives_samples_or_a_message(load, place, junk):
    junk = junk.encode() if isinstance(junk, str) else junk
    with contextlib.suppress(InputError):
        rows, _ = load(CLEAN[:place].encode() + junk + CLEAN[place:].encode())
        assert sum(row in rows for row in ROWS) >= 2


@pytest.mark.parametrize("skip", [False, True])
@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("between", ["1,2,3,4,5\n", ""])
def test_a_second_header_in_another_order_stops_the_run(load, skip, mark, delimiter, between):
    text = f"{mark}x,v,u,x_next,v_next\n{between}{mark}x_next,v_next,u,x,v\n6,7,8,9,10\n"
    with pytest.raises(InputError, match=f"row {2 + bool(between)} is a header with the columns"):
        load(text.replace(",", delimiter), skip_bad_rows=skip)


def test_a_comment_may_mention_columns(load):
    text = "x v u x_next v_next\n1 2 3 4 5\n# from here v and x were logged by hand\n6 7 8 9 10\n"
    assert load(text)[0] == [[1, 2, 3, 4, 5], [6, 7, 8, 9, 10]]
