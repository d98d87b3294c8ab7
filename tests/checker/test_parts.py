"""Checking in parts gives the same report, and a lost part never gives `valid`."""

from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pytest

from certcbf_checker import Report, check, check_file, mesh_verdict
from checker.build import encode, kuhn, reach, theorem1
from checker.test_tables import CASES


class Inline(Executor):
    """Runs each task at once. `spoil` may settle the last task's future in its place."""

    def __init__(self, parts=0, spoil=None):
        self.parts, self.spoil, self.count = parts, spoil, 0

    def submit(self, function, *arguments):
        future, self.count = Future(), self.count + 1
        if self.count == self.parts:
            self.spoil(future)
        else:
            future.set_result(function(*arguments))
        return future


def unordered(report):
    return replace(report, failures={(f.check, f.vertex, f.amount) for f in report.failures})


@pytest.mark.parametrize("name", list(CASES)[::7])
def test_parts_agree_with_the_whole(name):
    with patch.object(mesh_verdict, "_BLOCK", 1):
        for data in map(encode, CASES[name][1:]):
            report = check(data, executor=Inline(), parts=3)
            assert unordered(report) == unordered(check(data))
            assert len(set(report.failures)) == len(report.failures)


@pytest.mark.parametrize(
    ("block", "parts"), [(1, 2), (2, 2), (1, 9), (256, 2), (1, 1), (1, 0), (1, -1)]
)
def test_every_simplex_is_in_some_part(block, parts):
    with patch.object(mesh_verdict, "_BLOCK", block):
        report = check(encode(theorem1(c=[0.5] * 4)), executor=Inline(), parts=parts)
    assert sorted(failure.simplex for failure in report.failures) == [0, 1, 2, 3]


def test_each_part_takes_its_own_simplices():
    data = encode(theorem1(c=[0.5] * 4))
    with patch.object(mesh_verdict, "_BLOCK", 1):
        lost = Inline(2, lambda future: future.set_result(Report(verdict="valid")))
        assert [f.simplex for f in check(data, executor=lost, parts=2).failures] == [0, 2]


def test_the_gap_is_not_blamed_when_another_part_fails_otherwise():
    document = CASES["theorem1, boundary: the ball is closed"].rejected | {"c": [5] * 7 + [4]}
    with patch.object(mesh_verdict, "_BLOCK", 1):
        assert check(encode(document), executor=Inline(), parts=2).notes == ()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda future: future.set_exception(BrokenProcessPool()),
        lambda future: future.cancel(),
        lambda future: future.set_result(None),
        lambda future: future.set_result(Report(verdict="inconclusive")),
        lambda future: future.set_result(Report(verdict="invalid")),
    ],
)
def test_a_lost_part_is_inconclusive(spoil):
    for parts in (2, 3):
        report = check(encode(reach()), executor=Inline(parts, spoil), parts=parts)
        assert (report.verdict, report.exit_code) == ("inconclusive", 3)


def test_the_executor_is_used_only_with_parts():
    with TemporaryDirectory() as folder:
        path, executor = Path(folder, "certificate.json"), Inline()
        path.write_bytes(encode(reach()))
        assert check_file(path, executor=executor) == check_file(path, parts=2)
        assert check(path.read_bytes(), executor=executor).valid
        assert executor.count == 0
        assert check_file(path, executor=executor, parts=2).valid
        assert executor.count == 2


@pytest.mark.parametrize("pool", [ProcessPoolExecutor, ThreadPoolExecutor])
def test_real_pools(pool):
    document = reach(kuhn(range(-6, 7), range(-6, 7)), lambda x, y: abs(x) + abs(y) - 12)
    late = document | {"keep": [{"linear": [1, 1], "constant": -11.5}]}
    with pool(2) as executor:
        for data, expected in ((encode(document), 0), (encode(late), 1), (b"{}", 2)):
            report = check(data, executor=executor, parts=2)
            assert (report, report.exit_code) == (check(data), expected)
