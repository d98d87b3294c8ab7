"""Certificates of the rule `tube`, worked by hand, and a forgery for each condition."""

from fractions import Fraction

from checker.build import HALF, QUARTER, TINY, box

EIGHTH, GAIN = Fraction(1, 8), Fraction(3, 2)
NONE = [[], []]


def by(row, multiplier=1):
    return [[row], [multiplier]]


def changed(document, **changes):
    """`a__0=value` sets `document["a"][0]`, and None removes the entry."""
    for path, value in changes.items():
        document = _put(document, path.split("__"), value)
    return document


def _put(holder, keys, value):
    if not keys:
        return value
    holder, key = holder.copy(), int(keys[0]) if keys[0].isdigit() else keys[0]
    holder[key] = _put(holder[key] if keys[1:] else None, keys[1:], value)
    if holder[key] is None:
        del holder[key]
    return holder


# x+ = 2x + u, to within 1/8 + |x|/8 and a disturbance of 1/4, under u = -3x/2 exactly.
# v = (x, u, r), and S = [-1, 1] is invariant with nothing to spare.
LIFT = [[[0], [-GAIN], 0], [[], [], 1]]
SAMPLED = {
    "format": "certcbf-certificate",
    "version": 2,
    "rule": "tube",
    "state_set": box([-1], [1]),
    "input_set": box([-GAIN], [GAIN]),
    "disturbance": [QUARTER],
    "region": box([-1, -GAIN], [1, GAIN]),
    "centre": [0, 0],
    "step": {"A": [[2, 1]], "c": [0], "e": [EIGHTH], "E": [[EIGHTH, 0]]},
    "box": box([-1, -GAIN, 0], [1, GAIN, 1]),
    "rows": [
        [[0, 1], [GAIN, 1], 0],
        [[0, 1], [-GAIN, -1], 0],
        [[0, 2], [1, -1], 0],
        [[0, 2], [-1, -1], 0],
    ],
    "radius": [[[2], [1], 0], [[], [], GAIN]],
    "update": [[[3], [-GAIN], 0], [[], [], 1]],
    "witness": {"box": box([-1], [1]), "lift": LIFT},
    "proofs": {
        "constraints": [NONE] * 4,
        "region": [NONE] * 4,
        "radius": [by(3), by(2), NONE, NONE],
        "invariance": [by(1), by(0), by(0, GAIN), by(1, GAIN), *[NONE] * 4, by(0), by(1)],
    },
}

# Every optional field: y = (x, 2u), x² <= 1, x + u <= 1/2 + 1, and a start of x² <= 1/4.
FULL = changed(
    SAMPLED,
    state_set=box([-2], [2]),
    limits=box([-1], [1]),
    period=HALF,
    mixing=[[2]],
    region=box([-1, -3], [1, 3]),
    step__A=[[2, HALF]],
    radius__1=[[], [], 3],
    path=[
        {"A": [[1, 0]], "c": [0], "e": [0]},
        {"A": [[2, HALF]], "c": [0], "e": [QUARTER], "E": [[QUARTER, 0]]},
    ],
    keep=[{"quadratic": [[1]], "linear": [0], "constant": -1}],
    keep_with_inputs=[{"linear": [1, 1], "constant": -GAIN}],
    start=[{"quadratic": [[1]], "linear": [0], "constant": -QUARTER}],
    cover={"cuts": [[0, [-HALF]], [0, [HALF]]], "lift": [LIFT[0], [[], [], HALF]]},
    proofs__constraints=[*[NONE] * 5, by(0)],
    proofs__between=[NONE, NONE, NONE, by(0), by(1), by(0), NONE, by(0, 2)],
    proofs__start=[by(0), by(1), by(1, GAIN), by(0, GAIN), *[NONE] * 4, by(1), by(0)],
)

# Each fails the check that it is named for, and no other.
FORGERIES = {
    "bounds: e": changed(SAMPLED, step__e=[-TINY]),
    "bounds: E": changed(SAMPLED, step__E=[[EIGHTH, -TINY]]),
    "bounds: path": changed(FULL, path__0__e=[-TINY]),
    "bounds: disturbance": changed(SAMPLED, disturbance=[-TINY]),
    "bounds: 2-norm": changed(SAMPLED, disturbance=-TINY),
    "bounds: lower limit": changed(FULL, state_set=box([-1 + TINY], [2])),
    "bounds: upper limit": changed(FULL, state_set=box([-2], [1 - TINY])),
    "constraints: lower state": changed(SAMPLED, state_set__lower=[-1 + TINY]),
    "constraints: upper state": changed(SAMPLED, state_set__upper=[1 - TINY]),
    "constraints: lower input": changed(SAMPLED, input_set__lower=[-GAIN + TINY]),
    "constraints: upper input": changed(SAMPLED, input_set__upper=[GAIN - TINY]),
    **{
        f"constraints: {name}": changed(SAMPLED, proofs__constraints=[*[NONE] * 4, proof], **field)
        for name, proof, field in [
            ("keep", NONE, {"keep": [{"linear": [1], "constant": TINY - 1}]}),
            ("curved", NONE, {"keep": [{"quadratic": [[1]], "linear": [0], "constant": TINY - 1}]}),
            ("input", by(0), {"keep_with_inputs": [{"linear": [1, 1], "constant": TINY - HALF}]}),
        ]
    },
    "region: state": changed(SAMPLED, region__upper__0=1 - TINY),
    "region: input": changed(SAMPLED, region__lower__1=TINY - GAIN),
    "region: mixed input": changed(FULL, region__upper__1=3 - TINY),
    "region: negative multiplier": changed(
        SAMPLED, region__upper__0=2, proofs__region__1=by(2, -TINY)
    ),
    "radius: small": changed(SAMPLED, radius__0__2=-TINY),
    "radius: centre above": changed(SAMPLED, centre__0=TINY),
    "radius: centre below": changed(SAMPLED, centre__1=-TINY),
    "between: first point": changed(FULL, path__0__c=[TINY]),
    "between: e": changed(FULL, path__1__e=[QUARTER + TINY]),
    "between: E": changed(FULL, path__1__E=[[QUARTER, TINY]]),
    "between: held input": changed(FULL, keep_with_inputs__0__constant=TINY - GAIN),
    "invariance: e": changed(SAMPLED, step__e=[EIGHTH + TINY]),
    "invariance: E": changed(SAMPLED, step__E=[[EIGHTH + TINY, 0]]),
    "invariance: A": changed(SAMPLED, step__A=[[2 + TINY, 1]]),
    "invariance: c": changed(SAMPLED, step__c=[-TINY]),
    "invariance: disturbance": changed(SAMPLED, disturbance=[QUARTER + TINY]),
    "invariance: 2-norm": changed(SAMPLED, disturbance=QUARTER + TINY),
    "invariance: equality": changed(SAMPLED, update__0__1=[TINY - GAIN]),
    "invariance: box": changed(SAMPLED, update__1__2=1 + TINY),
    "invariance: no proof": changed(SAMPLED, proofs__invariance__9=NONE),
    "witness: box": changed(SAMPLED, witness__box__upper=[1 + TINY]),
    "witness: lift": changed(SAMPLED, witness__lift__1__2=1 - TINY),
    "witness: empty polytope": changed(
        SAMPLED,
        rows=[*SAMPLED["rows"], [[], [], 1]],
        proofs__invariance=[*SAMPLED["proofs"]["invariance"], by(4)],
    ),
    "start: larger": changed(FULL, start__0__constant=-QUARTER - TINY),
    "start: lift": changed(FULL, cover__lift__1__2=HALF - TINY),
    # Every state meets this start, yet its tangents are the cuts of |x| <= 1/2.
    "start: not convex": changed(
        FULL,
        start=[{"quadratic": [[-1]], "linear": [0], "constant": -3 * QUARTER}],
        cover__cuts=[[0, [HALF]], [0, [-HALF]]],
    ),
}
