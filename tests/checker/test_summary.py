"""The default report is short, speaks in the user's names, and loses no assumption."""

from dataclasses import replace
from fractions import Fraction as F

import pytest

from certcbf_checker import Failure
from checker.build import box, kuhn, reach, run
from checker.full import FULL

NAMES = {"state_names": ["angle", "rate"], "input_names": ["torque"]}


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
        "  - The plant agrees with the 18 listed transitions to within 0.001 (angle).",
        "  - The plant has the Lipschitz constant 23, or less as listed, on 2 regions.",
        "  - The plant has its Jacobian in the listed ranges, in state and input: up to a width "
        "of 2 (angle).",
        "  - The plant has second derivatives within the listed bounds: up to 2 (rate).",
        "  - Each real step follows the plant to within ~0.03333 in the 2-norm.",
        "  - These bounds are ESTIMATES from data, not known facts, and may be too small.",
        "rule: reach",
        "volume: 18 (100% of the box)",
    ]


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
    n = 5
    document = reach(
        kuhn(*[[0, 1]] * n),
        lambda *x: -1,
        noise=list(range(1, n + 1)),
        keep=[{"linear": [0] * n, "constant": -k} for k in range(1, 10)],
        input_set=box([0] * 13, [1] * 13),
        inputs=[[0] * 13],
    )
    text = run(document).to_text()
    assert "has -3 <= 0, (6 more)." in text
    assert "0 <= u11 <= 1, (2 more)}" in text
    assert "5 (x5), 4 (x4), 3 (x3), 2 (x2), and no more in any other state." in text


@pytest.mark.parametrize("disturbance", [0, [0]])
def test_estimates_never_say_that_steps_are_exact(disturbance):
    report = run(reach(estimated=True, disturbance=disturbance))
    for text in (report.to_text(), report.to_json()):
        assert "No disturbance was stated" in text
        assert "follows the plant" not in text


def test_a_box_with_no_volume_has_no_share():
    report = run(reach(state_set=box([0], [0])))
    assert (report.verdict, report.share) == ("invalid", None)
