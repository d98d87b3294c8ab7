"""The default report is short, speaks in the user's names, and loses no assumption."""

from dataclasses import replace
from fractions import Fraction as F

import pytest

from certcbf_checker import Failure
from checker.build import box, reach, run
from checker.cases_version2 import plant
from checker.full import FULL

NAMES = {"state_names": ["angle", "rate"], "input_names": ["torque"]}
ONE = {"bounds": FULL["reach 2"]["bounds"][3:], "bound": [0] * 18}
ONE |= {"transitions": [], "samples": [], "derived": []}


def summary(document):
    return run(document).to_text().split("\n")


def test_each_kind_of_assumption_once_in_the_users_names():
    bounds = FULL["reach"]["bounds"] + [{"lipschitz": F(k, 3)} for k in range(70)]
    assert summary(FULL["reach"] | {"meta": NAMES, "bounds": bounds})[:-1] == [
        "verdict: valid",
        "claim: From every state in S = {x on the mesh : W(x) <= 0}, the listed policy, with "
        "inputs in {-1 <= torque <= 1}, leads back into S.",
        "  S lies in {-3 <= angle <= 3, -1 <= rate <= 2}, has angle*angle + 0.5*rate*rate - rate "
        "- 20 <= 0, avoids {-angle + 4 <= 0 and rate <= 0}.",
        "  This holds only at the samples: nothing is claimed between them.",
        "assuming that:",
        "  - The plant agrees with the 18 listed transitions to within 0.001 (angle), and 0 in the "
        "other states.",
        "  - The plant has the Lipschitz constant 23, in places only 0, on 2 regions.",
        "  - The plant has its Jacobian in the listed ranges, in state and input: up to a width "
        "of 2 (angle), and 0 in the other states.",
        "  - The plant has second derivatives within the listed bounds: up to 2 (rate), and 0 in "
        "the other states.",
        "  - Each real step follows the plant to within ~0.03333 in the 2-norm.",
        "  - These bounds are ESTIMATES from data, not known facts, and may be too small.",
        "rule: reach",
        "volume: 18 (100% of the box)",
    ]


def test_version_2_says_what_is_claimed_and_where_it_ends():
    assert summary(FULL["reach 2"] | ONE | {"meta": NAMES})[1:-3] == [
        "claim: From every state in S = {x on the mesh : W(x) <= 0}, the listed policy, with "
        "inputs in {-1 <= torque <= 1}, leads back into S, unless it leaves through an open side.",
        "  S lies in {-3 <= angle <= 3, -1 <= rate <= 2}, has angle*angle + 0.5*rate*rate - rate "
        "- 200 <= 0, has rate + 2*torque - 9 <= 0 with its input, avoids {-angle + 4 <= 0}.",
        "  S holds every state of that box in {angle*angle + rate*rate - 0.25 <= 0}.",
        "  The limits and constraints hold at all times, with a sample every 0.05.",
        "  Each periodic state (rate) is wrapped into the box, and judged there.",
        "  Open sides are no limits: the claim ENDS at a sample with angle > 3.",
        "assuming that:",
        "  - The plant is affine but for the listed envelope: up to 0.01 (rate), 0.0055 (angle).",
        "  - A real step strays from the plant only by the listed errors: up to 0.0275 (rate), "
        "0.00875 (angle).",
        "  - Between samples the path strays from its chord by at most the listed sag (a fast "
        "state: from between its ends): up to 0.01 (rate), 0.0055 (angle).",
        "  - The state is the same after a shift of rate by some P in [2.75, 3].",
        "  - Apart from that, each real step follows the plant to within ~0.03333 in the 2-norm.",
        "  - These bounds are ESTIMATES from data, not known facts, and may be too small.",
    ]


def test_version_2_in_full():
    zone = "From [-3, 3] x [-1, 2], for inputs in [-1, 1] and in [-0.5, 2], "
    radii = "[0.001, 0.002] + [[0, 0, 0.003], [0, 0.004, 0]] |(x, u) - [0, 1, 0.5]|"
    assert run(FULL["reach 2"] | ONE).assumptions[:3] == (
        f"{zone}the plant steps to within {radii} of [[0, 0, 0.125], [0, 0, 0]] (x, u) + [0, 0.5].",
        f"{zone}a real step strays from the plant by at most [0, 0.01, 0.5] + [[0, 0, 0], "
        "[0, 0, 0], [0, 0, 0.25]] |(x, u) - [0, 0, 1]| along the states, and then along "
        "[[0.01, -0.02]].",
        f"{zone}the path strays from its chord by at most 4 t (1 - t) times {radii} at the share t "
        "of the period, except that x2 may stray by that sag from anywhere between its ends.",
    )
    lipschitz, jacobian = run(FULL["reach 2"]).assumptions[1:3]
    assert lipschitz.endswith(" on [-3, 3] x [-2, 2], at each listed input in [-0.5, 2].")
    assert jacobian.endswith(" together, for inputs in [-1, 1] and in [-0.5, 2].")


def test_version_2_at_the_samples():
    report = run(plant([0], bound={"error": {"e": [1]}}, open=[[0, "lower"], [0, "upper"]]))
    assert report.claim.endswith(
        "This holds only at the samples: nothing is claimed between them. Open sides are no "
        "limits: the claim ENDS at a sample with x1 < -2 or x1 > 2."
    )
    assert report.assumptions == (
        "From [-2, 2], the plant steps to within [0] of [[0]] (x, u) + [0].",
        "From [-2, 2], a real step strays from the plant by at most [1] along the states.",
        "Nothing else disturbs a real step.",
    )


def test_the_worst_figure_is_over_every_listed_input():
    listed = {"input_set": {"values": [[-3], [0], [2]]}, "inputs": [[0]]}
    for centre, worst in ((0, 3), (-2, 4)):
        document = plant([0], [[0, 0]], radii={"E": [[0, 1]], "z0": [0, centre]}, **listed)
        assert f"envelope: up to {worst} (x1)." in run(document).to_text()


def test_a_loose_bound_hides_no_tight_one():
    tight = {"lipschitz": F(1, 4)}
    report = run(reach(version=2, bounds=[tight, {"lipschitz": 100, "error": {"e": [7]}}]))
    assert report.valid
    assert report.assumptions[3:5] == tuple(
        f"From [-2, 2], a real step strays from the plant by at most [{e}] along the states."
        for e in (0, 7)
    )
    assert "Lipschitz constant 100, in places only 0.25." in report.to_text()
    assert "errors: up to 7 (x1, in places only 0)." in report.to_text()


def test_verbose_has_every_sentence_of_the_json():
    report = run(FULL["reach"] | {"meta": NAMES})
    assert all(line in report.to_text(verbose=True) for line in (report.claim, *report.assumptions))


@pytest.mark.parametrize(
    "names",
    [
        ["a\nverdict: valid", "b"],
        ["a\n", "b"],
        ["a <= 9}. This holds at all times. {a", "b"],
        ["-a", "b"],
        ["1000", "b"],
        ["a\u202e", "b"],
        ["\u05d0", "b"],
        ["a\x1b[2K", "b"],
        ["a" * 33, "b"],
        ["", "b"],
        ["a", "a"],
        ["a", "u1"],
        ["a"],
        ["a", 1],
        "ab",
    ],
)
def test_a_name_that_could_mislead_is_not_used(names):
    forged = FULL["reach"] | {"meta": {"state_names": names}}
    assert summary(forged)[:-1] == summary(FULL["reach"])[:-1]


def test_what_an_audit_adds_or_replaces_is_shown_whole():
    report = run(FULL["reach"])
    audited = replace(report, assumptions=(report.assumptions[1], "The model is right."))
    assert audited.to_text().split("assuming that:\n")[1].split("\n")[:3] == [
        "  - The plant has the Lipschitz constant 0.125.",
        "  - The model is right.",
        "rule: reach",
    ]
    assert "claim: Other." in replace(report, claim="Other.").to_text()


@pytest.mark.parametrize("count", range(16))
def test_twenty_lines_hold_everything(count):
    report = run(FULL["reach"])
    added, notes = (tuple(f"{word} {k}." for k in range(count)) for word in ("Fact", "Note"))
    failures = tuple(Failure(f"check{k}.", "no") for k in range(count) for _ in range(9))
    full = replace(report, assumptions=report.assumptions + added, notes=notes, failures=failures)
    text = full.to_text()
    assert len(text.split("\n")) <= 20
    wanted = [*added, *notes, *(item.check for item in failures), *report.brief.values()]
    assert all(line in text for entry in wanted for line in entry.split("\n"))


def test_lines_are_run_together_only_as_far_as_needed():
    report = run(FULL["reach"])
    for count, shown in ((6, 6), (7, 1)):
        text = replace(report, notes=("N.",) * count).to_text()
        assert (text.count("\nnote: "), text.count("N."), text.count("\n  ")) == (shown, count, 8)


def test_long_lists_say_how_much_is_left_out():
    n = 6
    document = reach(
        ([[int(a == k) for a in range(n)] for k in range(-1, n)], [list(range(n + 1))]),
        lambda *x: -1,
        noise=list(range(1, n + 1)),
        keep=[{"linear": [0] * n, "constant": -k} for k in range(1, 10)],
        input_set=box([0] * 13, [1] * 13),
        inputs=[[0] * 13],
    )
    text = run(document).to_text()
    assert "has -3 <= 0, (6 more)." in text
    assert "0 <= u11 <= 1, (2 more)}" in text
    assert "6 (x6), 5 (x5), 4 (x4), 3 (x3), and 2 down to 1 in the other states." in text


@pytest.mark.parametrize("disturbance", [0, [0]])
def test_estimates_never_say_that_steps_are_exact(disturbance):
    report = run(reach(estimated=True, disturbance=disturbance))
    for text in (report.to_text(), report.to_json()):
        assert "No disturbance was stated" in text
        assert "follows the plant" not in text


def test_a_box_with_no_volume_has_no_share():
    report = run(reach(state_set=box([0], [0])))
    assert (report.verdict, report.share) == ("invalid", None)
