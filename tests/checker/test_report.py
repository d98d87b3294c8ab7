"""Verdicts, and what the report says."""

import gc
import gzip
import json
import sys
from fractions import Fraction as F
from hashlib import sha256
from pathlib import Path
from unittest.mock import patch

import pytest

from certcbf_checker import Failure, Report, check, check_file, mesh_verdict
from certcbf_checker.theorem1 import GAP
from checker.build import HALF, ROOT, TINY, box, encode, kuhn, reach, run, theorem1
from checker.cases_version2 import plant
from checker.full import FULL
from checker.test_mesh import UNSOUND, on
from checker.test_tables import CASES

SAMPLES = "This holds only at the samples: nothing is claimed between them."
NOT_RUN = "The checks that rest on these were not run."


@pytest.mark.parametrize("name", ["valid-autonomous", "valid-controlled"])
def test_the_valid_cases(name):
    report = check_file(ROOT / f"tests/cases/{name}.json")
    assert (report.verdict, report.exit_code, report.volume, report.notes) == ("valid", 0, 4, ())


@pytest.mark.parametrize("name", ["invalid-boundary-1d", "invalid-boundary-2d"])
def test_the_counterexamples_fail_boundary_alone(name):
    report = check_file(ROOT / f"tests/cases/{name}.json")
    assert (report.verdict, report.exit_code, report.notes) == ("invalid", 1, (GAP,))
    assert {failure.check for failure in report.failures} == {"boundary"}


def test_the_gap_is_blamed_only_when_it_is_the_cause():
    assert run(CASES["theorem1, boundary: the ball is closed"].rejected | {"rho": 0}).notes == ()
    assert run(CASES["reach, boundary: lipschitz"].rejected).notes == ()


def test_skipped_checks_are_named():
    assert run(theorem1(b=-1)).notes == run(reach(noise=-1)).notes == (NOT_RUN,)
    report = run(theorem1(simplices=[[0, 1]] * 4, rho=0))
    assert (report.notes, report.volume) == (("No other check was run.",), 0)
    assert {failure.check for failure in report.failures} == {"mesh"}


def test_a_set_without_volume_is_empty():
    def lifted(*W):
        planes = [[i, 0, [0]] for i in range(4)]
        return run(reach(g=lambda x: [0], W=list(W), planes=planes))

    assert lifted(1, 1, TINY, 1, 1).verdict == "empty"
    assert lifted(1, 1, TINY, 1, 1).exit_code == 1
    # A set with no point where W < 0 cannot pass `decrease`, whether or not it has volume.
    assert lifted(1, 1, 0, 1, 1).verdict == lifted(1, 0, 0, 0, 1).verdict == "invalid"


def test_a_set_that_only_leaves_is_empty():
    leaving = plant([5], barrier=lambda x: 0, open=[[0, "upper"]])
    assert run(leaving).verdict == "empty"
    assert run(leaving | {"W": [0, 0, -TINY, 0, 0]}).verdict == "valid"


def test_a_set_too_small_for_a_float_is_still_valid():
    size = F(1, 10**200)
    axis = [-3 * size, -size, size, 3 * size]
    document = reach(kuhn(axis, axis), lambda *x: -1, lambda *x: [0, 0], bounds=[{"lipschitz": 0}])
    assert (run(document).verdict, run(document).volume) == ("valid", 0)


def test_numbers_too_large_for_a_float_still_make_json():
    report = run(theorem1(disturbance=10**399))
    assert report.failures[0].amount == -report.margin == sys.float_info.max
    assert "Infinity" not in report.to_json()


def test_only_valid_is_true_and_exits_0():
    codes = {"valid": 0, "invalid": 1, "empty": 1, "malformed": 2, "inconclusive": 3}
    for name, code in codes.items():
        report = Report(verdict=name)
        assert (report.exit_code, report.valid, bool(report)) == (code, code == 0, code == 0)
        assert report.to_text() == f"verdict: {name}"


def test_an_internal_error_is_inconclusive():
    with patch.object(mesh_verdict, "check_domain", side_effect=MemoryError("full")):
        report = run(theorem1())
    assert report.verdict == "inconclusive"
    assert report.notes == ("The check did not finish: MemoryError('full')",)


def test_the_garbage_collector_is_left_as_it_was():
    for switch, state in ((gc.disable, False), (gc.enable, True)):
        switch()
        check(b"")
        assert gc.isenabled() == state


def test_failures_are_capped():
    with patch("certcbf_checker.report.MAX_FAILURES", 2):
        assert len(run(theorem1(rho=-9)).failures) == 2


def test_json():
    data = gzip.compress(encode(theorem1(gamma=[0, 0, 0, -HALF])))
    assert json.loads(check(data).to_json()) == {
        "verdict": "invalid",
        "rule": "theorem1",
        "sha256": sha256(data).hexdigest(),
        "claim": "From every state in S = {x on the mesh : W(x) <= 0}, the plant leads back into "
        f"S. S lies in [-2, 2]. {SAMPLES}",
        "assumptions": [
            "The plant agrees with the 5 listed transitions exactly.",
            "The plant has the Lipschitz constant 0.25 in the 2-norm on [-2, 2].",
            "Each real step follows the plant exactly.",
        ],
        "notes": [],
        "volume": 3,
        "share": 0.75,
        "margin": 0.5,
        "failures": [
            {"check": "gamma", "message": "gamma is negative", "simplex": 3, "vertex": None}
            | {"amount": 0.5}
        ],
    }


def test_text():
    failures = [Failure("floor", "low", None, v, 1 / 3) for v in range(7)]
    failures += [Failure("exit", "gone", 0)] * 5
    fields = {"rule": "reach", "claim": "Safe.", "assumptions": ("A.",), "volume": 2 / 3}
    fields |= {"margin": -1 / 3, "notes": ("N.",), "sha256": "ab", "failures": tuple(failures)}
    assert Report(verdict="invalid", **fields).to_text(verbose=True).split("\n") == [
        "verdict: invalid",
        *(f"failed: floor, vertex {v}: low (by 0.333333)" for v in range(5)),
        *["failed: exit, simplex 0: gone"] * 5,
        "failed: floor, in 2 more places",
        "claim, NOT proved: Safe.",
        "assuming that:",
        "  - A.",
        "rule: reach",
        "volume: 0.666667",
        "smallest margin: -0.333",
        "note: N.",
        "sha256: ab",
    ]
    assert "\nclaim: Safe.\n" in Report(verdict="valid", **fields).to_text()
    assert str(Failure("a", "b", 1, 2)) == "a, simplex 1, vertex 2: b"


def test_the_claim_and_every_assumption_are_spelled_out():
    report, region = run(FULL["reach"]), "[-3, 3] x [-1, 2]"
    assert report.rule == "reach"
    assert report.claim == (
        "From every state in S = {x on the mesh : W(x) <= 0}, the listed policy, with inputs in "
        f"[-1, 1], leads back into S. S lies in {region}, has 1*x1*x1 + 0.5*x2*x2 - 1*x2 - 20 "
        f"<= 0, avoids {{-1*x1 + 4 <= 0 and 1*x2 <= 0}}. {SAMPLES}"
    )
    assert report.assumptions == (
        "The plant agrees with the 18 listed transitions to within [0.001, 0], state by state.",
        "The plant has the Lipschitz constant 0.125 in the 2-norm on [-3, 3] x [-2, 2], at "
        "each listed input.",
        "The plant's Jacobian is between [[0, 0, -1], [0, 0, 0]] and [[0, 0.25, 1], [0, 0, 0]] on "
        f"{region}, in the state and input together, for inputs in [-1, 1].",
        "The plant is twice differentiable, with second derivatives at most "
        f"[[[0, 0], [0, 0]], [[0, 0], [0, 2]]] in size, on {region}, at each listed input.",
        "Each real step follows the plant to within ~0.033333333333333333 in the 2-norm.",
        "These bounds are ESTIMATES from data, not known facts, and may be too small.",
    )
    assert "with inputs in the list [[0], [1]], leads" in run(FULL["theorem1"]).claim


def test_extreme_numbers_in_the_claim():
    ends = box([F(-1, 10**5), F(1, 10**4)], [10**16, 10**17])
    document = reach(input_set=ends, inputs=[[0, 1]], keep=[{"linear": [0], "constant": 0}])
    assert "in [-1e-5, 10000000000000000] x [0.0001, 1e+17], leads" in run(document).claim
    assert run(document).claim.endswith(f", has 0 <= 0. {SAMPLES}")


def test_every_distinct_bound_is_listed_once():
    lines = run(reach(bounds=[{"lipschitz": L} for L in range(30)] * 2)).assumptions
    assert [line.split()[6] for line in lines[1:-1]] == list(map(str, range(30)))


def test_meta_is_never_trusted_nor_part_of_the_whole_report():
    meta = {"name": "INJECTED", "state_names": ["INJECTED"], "verdict": "valid", "rho": 9}
    report = run(theorem1(rho=0, meta=meta))
    assert not report.valid
    assert "INJECTED" not in report.to_json() + report.to_text(verbose=True)


# A case's name on one line, and its first failure on the next.
LINES = Path(__file__).with_name("failures.txt").read_text().splitlines()
FIRST_FAILURES = dict(zip(LINES[::2], map(str.strip, LINES[1::2])))


@pytest.mark.parametrize("name", FIRST_FAILURES)
def test_a_failure_says_what_and_where(name):
    document = CASES[name].rejected if name in CASES else on(UNSOUND[name])
    assert str(run(document).failures[0]) == FIRST_FAILURES[name]
