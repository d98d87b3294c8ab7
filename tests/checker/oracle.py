"""docs/format.md transcribed line by line, for certificates with a sound mesh and sound signs.

Each check yields (check, simplex, vertex, amount), with None for what the report leaves out.
"""

import json
from collections import Counter
from fractions import Fraction
from itertools import combinations, product
from math import sqrt

from checker.build import encode
from checker.oracle_geometry import boxes_meet, dot, hull, interpolant, minus, square, weights


def _exact(value):
    if isinstance(value, dict):
        return {key: _exact(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_exact(entry) for entry in value]
    return Fraction(value) if isinstance(value, str) and "/" in value else value


def within(x, box):
    return all(a <= v <= b for a, v, b in zip(box["lower"], x, box["upper"]))


class Oracle:
    def __init__(self, document):
        self.file = file = _exact(json.loads(encode(document), parse_float=Fraction))
        self.x, self.W, self.simplices = file["vertices"], file["W"], file["simplices"]
        self.n, self.inputs = len(self.x[0]), file["inputs"]
        self.y = {(v, u): y for v, u, y in file["transitions"]}
        self.chosen = [sorted(zip(*rows)) for rows in zip(self.simplices, file["policy"])]
        self.live = [i for i, s in enumerate(self.simplices) if any(self.W[v] <= 0 for v in s)]
        facets = Counter(f for s in self.simplices for f in combinations(sorted(s), self.n))
        self.boundary = [f for f in facets if facets[f] == 1]
        self.exposed = [f for f in self.boundary if any(self.W[v] < 0 for v in f)]
        self.boxes = [hull(self.points(simplex)) for simplex in self.simplices]
        self.slacks = []

    def points(self, vertices):
        return [self.x[v] for v in vertices]

    def barrier(self, y):
        for simplex, box in zip(self.simplices, self.boxes):
            if boxes_meet(box, (y, y)) and min(blend := weights(self.points(simplex), y)) >= 0:
                return dot(blend, [self.W[v] for v in simplex])
        return None

    def admits(self, u):
        allowed = self.file["input_set"]
        return u in allowed["values"] if "values" in allowed else within(u, allowed)

    def failures(self):
        found = list(self.prerequisites()) or list(self.dependent())
        return [*found, *self.standalone(), *self.domain(), *self.constraints()]

    def domain(self):
        lower, upper = self.file["state_set"]["lower"], self.file["state_set"]["upper"]
        for v, x in enumerate(self.x):
            if not within(x, self.file["state_set"]):
                yield "domain", None, v, max(minus(lower, x) + minus(x, upper))
        for i, pairs in enumerate(self.chosen):
            yield from (("domain", i, v, None) for v, u in pairs if not self.admits(self.inputs[u]))

    def corners(self, i, rows, sign=1):
        """The values at the corners of an affine map that has these rows at the vertices."""
        ends = [(sign * self.W[v], row) for v, row in zip(self.simplices[i], rows)]
        corners = [row for value, row in ends if value <= 0]
        for (low, inner), (high, outer) in product(ends, repeat=2):
            if low < 0 < high:
                t = Fraction(low, low - high)
                corners.append([a + t * (b - a) for a, b in zip(inner, outer)])
        return corners

    def constraints(self):
        for i in self.live:
            corners = self.corners(i, self.points(self.simplices[i]))
            for f in self.file.get("keep", []):
                if max(blossom(f, corners)) > 0:
                    yield "constraints", i, None, None
            for obstacle in self.file.get("avoid", []):
                if all(min(blossom(f, corners)) <= 0 for f in obstacle):
                    yield "constraints", i, None, None


def blossom(f, corners):
    def form(z, w):
        return dot(z, [dot(row, w) for row in f.get("quadratic", [])]) + dot(f["linear"], z)

    pairs = product(corners, repeat=2)
    return [Fraction(form(z, w) + form(w, z), 2) + f["constant"] for z, w in pairs]


class Theorem1Oracle(Oracle):
    def prerequisites(self):
        file = self.file
        may_blend = file["lipschitz_in"] == "state_and_input" and "lower" in file["input_set"]
        for i, pairs in enumerate(self.chosen):
            yield from (("policy", i, pair[0], None) for pair in pairs if pair not in self.y)
            if len({tuple(self.inputs[u]) for _, u in pairs}) > 1 and not may_blend:
                yield "policy", i, None, None

    def standalone(self):
        epsilon, rho = self.file["epsilon"], self.file["rho"]
        if epsilon <= 0:
            yield "exit", None, None, -epsilon
        for v, value in enumerate(self.W):
            successors = [y for pair, y in self.y.items() if pair[0] == v]
            if value < epsilon and all(self.barrier(y) is None for y in successors):
                yield "exit", None, v, epsilon - value
            if value < -rho:
                yield "floor", None, v, -rho - value
        yield from (("gamma", i, None, -g) for i, g in enumerate(self.file["gamma"]) if g < 0)

    def dependent(self):
        file = self.file
        b, L, noise = file["b"], file["L"], file.get("noise", 0)
        for i, pairs in enumerate(self.chosen):
            simplex, c = self.simplices[i], file["c"][i]
            slope = interpolant(self.points(simplex), [self.W[v] for v in simplex])[:-1]
            if square(slope) > b**2:
                yield "gradient", i, None, sqrt(square(slope)) - b
            lengths = []
            for j, k in combinations(pairs, 2):
                z, w = (self.x[v] + self.inputs[u] for v, u in (j, k))
                lengths.append(square(minus(z, w)))
                moved, allowed = square(minus(self.y[j], self.y[k])), L**2 * lengths[-1]
                # sqrt(moved) - 2 noise > sqrt(allowed), which needs the left side positive.
                left = moved + 4 * noise**2 - allowed
                if moved > 4 * noise**2 and left > 0 and left**2 > 16 * noise**2 * moved:
                    yield "consistency", None, j[0], sqrt(moved) - sqrt(allowed) - 2 * noise
            if max(lengths) > c**2:
                yield "diameter", i, None, sqrt(max(lengths)) - c
            yield from self.step(i, L * c + noise + file.get("disturbance", 0))

    def step(self, i, r):
        for v, u in self.chosen[i]:
            y = self.y[v, u]
            value = self.file["epsilon"] if (value := self.barrier(y)) is None else value
            left = value - self.file["gamma"][i] * self.W[v] + self.file["b"] * r
            self.slacks.append(-left)
            if left >= 0:
                yield "decrease", i, v, left
            gaps = [
                square([max(a - t, 0, t - b) for a, b, t in zip(*hull(self.points(facet)), y)])
                for facet in self.exposed
            ]
            if i in self.live and gaps and min(gaps) <= r**2:
                yield "boundary", i, v, r - sqrt(min(gaps))
