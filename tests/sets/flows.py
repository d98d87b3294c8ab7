"""Version 2 by hand: `x+ = x/10 + B u`, with the policy 0 and a disc of radius 0.9 for the set.

Other inputs reach across the seam, past an obstacle or out of an open side. `Flow.keeps_the_claim`
judges them from the fields alone.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from certcbf import SafeSet
from sets.plants import certify, reach_fields

PERIOD = "19999999999999999/10000000000000000"
CIRCLE = {"periodic": [[0, PERIOD, 2]]}
OPEN = {"open": [[0, "upper"]]}
POST = [{"quadratic": [[1, 0], [0, 1]], "linear": [-2.2, -0.8], "constant": 1.3475}]
SLAB = [
    {"linear": [1, 0], "constant": -0.99},
    {"linear": [-1, 0], "constant": 0.97},
    {"linear": [0, 1], "constant": 0.1},
]
LID = {"linear": [0.2, 1], "constant": -0.98}
SAG = {"e": [0.01, 0.02], "E": [[0, 0, 0], [0, 0, 0.2]]}


def flow_fields(B=((2.2,), (0.6,)), bounds=({},), sampled=False, **fields):
    B = np.array(B)
    A = np.hstack([0.1 * np.eye(2), B]).tolist()
    kind = {"envelope": {"A": A, "c": [0, 0], "e": [0, 0]}}
    if sampled:
        kind = {"jacobian": {"lower": A, "upper": A}, "in": "state_and_input"}
    bounds = [kind | bound for bound in bounds]
    fields = {"version": 2} | ({} if sampled else {"transitions": []}) | fields
    return reach_fields(lambda x, u: 0.1 * x, bounds, inputs=[(0.0,) * B.shape[1]], **fields)


def timed(sag=SAG, **fields):
    return flow_fields(bounds=[{"sag": sag}], period=1, **fields)


def _sided(lower, upper, *e):
    return {"input_region": {"lower": [lower], "upper": [upper]}, "error": {"e": e}}


_GROWING = {"e": [0, 0, 0], "E": [[0, 0, 0], [0, 0, 0], [0, 0, 0.3]], "generators": [[1, 0]]}
_MIXED = [{"linear": [0.2, 0, 1], "constant": -0.3}]
_TWO = ((2.2, 0), (0.3, 1.2))
RECIPES = {
    "periodic": lambda: flow_fields(**CIRCLE, disturbance=0.02),
    "periodic-sampled": lambda: flow_fields(sampled=True, **CIRCLE, disturbance=[0.02, 0.01]),
    "open": lambda: flow_fields(((2.2,), (1.3,)), **OPEN, disturbance=[0.02, 0.01]),
    "open-post": lambda: flow_fields(((1.6,), (0.6,)), **OPEN, avoid=[POST]),
    "out-past-a-slab": lambda: timed(**OPEN, avoid=[SLAB]),
    "across-the-seam": lambda: timed(**CIRCLE, avoid=[SLAB]),
    "bulging": lambda: timed({"e": [0, 0.02], "E": [[0, 0, 0], [0, 0, 2]]}, B=((1.5,), (0.6,))),
    "fast": lambda: timed({"e": [0, 0.01], "fast": [0]}, B=((1.5,), (0.3,)), keep=[LID]),
    "with-inputs": lambda: flow_fields(keep_with_inputs=_MIXED),
    "with-inputs-held": lambda: timed(keep_with_inputs=_MIXED),
    "growing-error": lambda: flow_fields(bounds=[{"error": _GROWING}], sampled=True),
    "by-input": lambda: flow_fields(bounds=[_sided(-1, 0, 0, 0), _sided(0, 1, 0.2, 0.1)]),
    "two-inputs": lambda: flow_fields(
        _TWO, **CIRCLE, keep_with_inputs=[LID | {"linear": [0, 1, 0, 1]}]
    ),
    "finite": lambda: flow_fields(**CIRCLE, input_set={"values": [[k / 5] for k in range(-5, 6)]}),
}


def _value(f, x):
    return (
        ((x @ np.array(f.get("quadratic", np.zeros((2, 2))))) * x).sum(-1)
        + x @ f["linear"][:2]
        + f["constant"]
    )


def _radii(radii, z):
    return (
        radii["e"] + np.abs(z) @ np.array(radii.get("E", np.zeros((len(radii["e"]), z.shape[1])))).T
    )


@dataclass(frozen=True)
class Flow:
    fields: dict
    safe_set: SafeSet

    def keeps_the_claim(self, x, u):
        """For each row of `u`, under the extreme errors, disturbances and sags."""
        fields, z = self.fields, np.hstack([np.tile(x, (len(u), 1)), u])
        good = np.zeros(len(u), dtype=bool)
        for bound in fields["bounds"]:
            region = bound.get("input_region", {"lower": -1, "upper": 1})
            applies = ((u >= region["lower"]) & (u <= region["upper"])).all(axis=1)
            good |= applies & self._under(bound, x, u, z)
        return good

    def _under(self, bound, x, u, z):
        A = bound["envelope"]["A"] if "envelope" in bound else bound["jacobian"]["lower"]
        error = bound.get("error", {"e": [0, 0]})
        spans = np.vstack([np.eye(2), *error.get("generators", [])])
        pushes, good = self.fields.get("disturbance", 0), self._allowed(x[None], u)
        for signs in product((-1, 1), repeat=2):
            y = z @ np.transpose(A) + (_radii(error, z) * np.resize(signs, len(spans))) @ spans
            end = y + np.multiply(signs, pushes) / (1 if np.ndim(pushes) else 2**0.5)
            gone = (end[:, 0] > 1) & ("open" in self.fields)
            inside = self.safe_set.contains(self._wrapped(end))
            good = good & np.where(gone, self._allowed(end, None), inside)
            for t in np.linspace(0, 1, 41) if "sag" in bound else ():
                for fast in (0, 1) if "fast" in bound["sag"] else (None,):
                    sag = signs * _radii(bound["sag"], z)
                    point = (1 - t) * x + t * y + 4 * t * (1 - t) * sag
                    if fast is not None:
                        point[:, 0] = (1 - fast) * x[0] + fast * y[:, 0] + sag[:, 0]
                    good &= self._allowed(point, u)
        return good

    def _wrapped(self, x):
        if "periodic" not in self.fields:
            return x
        return np.column_stack([(x[:, 0] + 1) % 2 - 1, x[:, 1]])

    def _allowed(self, x, u):
        fields, x = self.fields, self._wrapped(x)
        good = (abs(x[:, 1]) <= 1) & (x[:, 0] >= -1) & ((x[:, 0] <= 1) | ("open" in fields))
        for f in fields.get("keep", []):
            good = good & (_value(f, x) <= 0)
        for obstacle in fields.get("avoid", []):
            good = good & np.any([_value(f, x) > 0 for f in obstacle], axis=0)
        for f in fields.get("keep_with_inputs", []) if u is not None else ():
            good = good & (_value(f, x) + u @ f["linear"][2:] <= 0)
        return good


@cache
def flow(name):
    fields = RECIPES[name]()
    return Flow(fields, SafeSet(certify(fields)))
