"""Random edits of a certificate, and the two verdicts on one."""

import json
from fractions import Fraction

from hypothesis import strategies as st

from certcbf.audit.z3.opinion import judge
from certcbf.audit.z3.prover import Prover
from certcbf.progress import Progress
from checker.build import encode, run

_NUDGES = [Fraction(sign, 10**power) for power in (40, 24, 6, 2, 1, 0) for sign in (1, -1)]
_FIXED = {"format", "version", "rule", "meta", "estimated", "lipschitz_in"}
_INDICES = {"simplices", "policy", "bound", "derived"}
_LEADING_INDICES = {"transitions": 2, "planes": 1}
_OPTIONAL_ROWS = {"transitions", "planes", "derived"}


def opinion_of(document):
    return judge(encode(document), Prover(Progress()))


def assert_agreement(document):
    report = run(document)
    if report.verdict != "malformed":
        opinion = opinion_of(document)
        assert opinion.verdict == report.verdict
        if not any("not run" in note for note in report.notes):
            assert set(opinion.failed) == {failure.check for failure in report.failures}


@st.composite
def edited(draw, data):
    """The fields of the certificate with these bytes, after one to three edits."""
    fields = json.loads(data, parse_float=Fraction)
    for _ in range(draw(st.integers(1, 3))):
        name = draw(st.sampled_from(sorted(set(fields) - _FIXED)))
        places = list(_places(fields, name))
        if name in _OPTIONAL_ROWS and places and draw(st.integers(0, 4)) == 0:
            del fields[name][draw(st.integers(0, len(fields[name]) - 1))]
        elif places:
            holder, key, depth = draw(st.sampled_from(places))
            if name in _INDICES or (depth == 2 and key in range(_LEADING_INDICES.get(name, 0))):
                holder[key] = max(0, holder[key] + draw(st.sampled_from([-1, 1, -2])))
            else:
                old = Fraction(holder[key])
                options = [old + nudge for nudge in _NUDGES] + [-old, old / 2, 2 * old, 0]
                holder[key] = draw(st.sampled_from(options))
    return fields


def _places(holder, key, depth=0):
    value = holder[key]
    if isinstance(value, list | dict):
        for inner in value if isinstance(value, dict) else range(len(value)):
            yield from _places(value, inner, depth + 1)
    elif key != "in":
        yield holder, key, depth
