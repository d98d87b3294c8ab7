"""The section `reach` of docs/format.md, transcribed line by line. An error is a pair (e, r)."""

from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from math import ceil, floor, isqrt, sqrt

from checker.build import HALF, TICK
from checker.oracle import Oracle, within
from checker.oracle_geometry import boxes_meet, dot, hull, minus, square, weights


def up(t):
    return ceil(t / TICK) * TICK


def down(t):
    return floor(t / TICK) * TICK


def root_down(t):
    return isqrt(floor(t / TICK**2)) * TICK


def root_up(t):
    root = root_down(t)
    return root if root**2 == t else root + TICK


def add(*errors):
    return [sum(e) for e in zip(*(e for e, _ in errors))], sum(r for _, r in errors)


def size(error):
    return error[1] + root_up(square(error[0]))


def middle(bound):
    ends = bound["jacobian"]
    return [[HALF * (a + b) for a, b in zip(*rows)] for rows in zip(ends["lower"], ends["upper"])]


def spread(bound, step):
    rows = zip(bound["jacobian"]["upper"], bound["jacobian"]["lower"])
    return [HALF * dot(minus(*pair), map(abs, step)) for pair in rows]


def bend(bound, step):
    pairs = list(product(range(len(step)), repeat=2))
    return [sum(H[a][b] * abs(step[a] * step[b]) for a, b in pairs) for H in bound["hessian"]]


class ReachOracle(Oracle):
    def __init__(self, document):
        super().__init__(document)
        file = self.file
        self.bounds = [{"region": file["state_set"], "in": "state"} | b for b in file["bounds"]]
        self.numbers = file.get("bound", [0] * len(self.simplices))
        self.derived = {(v, u): (k, sources) for v, u, k, sources in file.get("derived", [])}
        self.noise, self.disturbance = (
            self.stated(file.get(k, 0)) for k in ("noise", "disturbance")
        )
        self.successor = cache(self._successor)

    def stated(self, value):
        return (list(map(up, value)), 0) if isinstance(value, list) else ([0] * self.n, up(value))

    def row(self, v, u):
        """A derived row's bound, samples, steps δ and weights ω."""
        number, sources = self.derived[v, u]
        bound, samples = self.bounds[number], [self.file["samples"][s] for s in sources]
        z = self.x[v] + (self.inputs[u] if bound["in"] != "state" else [])
        steps = [minus(x + given, z) for x, given, _ in samples]
        alone = len(steps) == 1 and "hessian" not in bound
        return bound, samples, steps, [1] if alone else weights(steps, [0] * len(z))

    def _successor(self, v, u):
        if (v, u) in self.y:
            return self.y[v, u], self.noise
        bound, samples, steps, omega = self.row(v, u)
        sizes, ends, e, r = [abs(w) for w in omega], [y for _, _, y in samples], [0] * self.n, 0
        if "lipschitz" in bound:
            r = up(bound["lipschitz"] * dot(sizes, [root_up(square(step)) for step in steps]))
        elif "jacobian" in bound:
            ends = [minus(y, [dot(M, step) for M in middle(bound)]) for y, step in zip(ends, steps)]
            e = [up(dot(sizes, k)) for k in zip(*(spread(bound, step) for step in steps))]
        else:
            e = [up(HALF * dot(sizes, k)) for k in zip(*(bend(bound, step) for step in steps))]
        noise = [up(a * sum(sizes)) for a in self.noise[0]], up(self.noise[1] * sum(sizes))
        return [down(dot(omega, k)) for k in zip(*ends)], add(noise, ([TICK] * self.n, 0), (e, r))

    def apart(self, j, k):
        (y, first), (z, second) = self.successor(*j), self.successor(*k)
        return max(0, root_down(square(minus(y, z))) - size(first) - size(second))

    def interpolation(self, i):
        bound, n = self.bounds[self.numbers[i]], self.n
        w = [HALF * (b - a) for a, b in zip(*self.boxes[i])]
        if "jacobian" in bound:
            return list(map(up, spread(bound, w))), 0
        if "hessian" in bound:
            return [up(HALF * e) for e in bend(bound, w)], 0
        L = bound["lipschitz"]
        gap = max(
            L**2 * square(minus(self.x[j[0]], self.x[k[0]])) - self.apart(j, k) ** 2
            for j, k in combinations(self.chosen[i], 2)
        )
        return [0] * n, root_up(min(L**2 * square(w), Fraction(n, 2 * n + 2) * max(0, gap)))

    def standalone(self):
        yield from (("gamma", i, None, -gamma) for i, gamma, _ in self.file["planes"] if gamma < 0)

    def prerequisites(self):
        for i in self.live:
            missing = [p[0] for p in self.chosen[i] if p not in self.y and p not in self.derived]
            if len(set(self.file["policy"][i])) > 1:
                yield "policy", i, None, None
            elif missing:
                yield "policy", i, missing[0], None
            region = self.bounds[self.numbers[i]]["region"]
            outside = [v for v in self.simplices[i] if not within(self.x[v], region)]
            yield from (("bounds", i, v, None) for v in outside)
        for v, u in self.derived:
            bound, samples, _, omega = self.row(v, u)
            places = [(self.x[v], self.inputs[u]), *(sample[:2] for sample in samples)]
            if not omega or not all(
                within(x, bound["region"])
                and (given == self.inputs[u] if bound["in"] == "state" else self.admits(given))
                for x, given in places
            ):
                yield "bounds", None, v, None

    def dependent(self):
        for i in self.live:
            for j, k in permutations(self.chosen[i], 2):
                yield from self.consistency(self.bounds[self.numbers[i]], j, k)
            shared = add(self.interpolation(i), self.disturbance)
            ends = [self.successor(*pair) for pair in self.chosen[i]]
            ends = [(v, y, *add(shared, own)) for (v, _), (y, own) in zip(self.chosen[i], ends)]
            image = hull(
                [[a + s * (b + r) for a, b in zip(y, e)] for _, y, e, r in ends for s in (-1, 1)]
            )
            cover = [s for s, box in zip(self.simplices, self.boxes) if boxes_meet(box, image)]
            yield from self.decrease(i, ends, cover)
            yield from self.exposure(i, ends, cover)

    def exposure(self, i, ends, cover):
        if any(set(facet) <= set(simplex) for facet in self.exposed for simplex in cover):
            yield "boundary", i, None, None
        if not any(self.W[v] <= 0 and self.barrier(y) is not None for v, y, _, _ in ends):
            yield "boundary", i, None, None

    def consistency(self, bound, j, k):
        def noise(pair):
            e, r = self.successor(*pair)[1]
            return [a + r for a in e]

        step, y, z = minus(self.x[j[0]], self.x[k[0]]), self.successor(*j)[0], self.successor(*k)[0]
        if "hessian" in bound:
            beyond = [a + b for a, b in zip(self.x[j[0]], step)]
            far = (self.x.index(beyond), j[1]) if beyond in self.x else None
            if (far in self.y or far in self.derived) and within(beyond, bound["region"]):
                errors = zip(bend(bound, step), noise(far), noise(j), noise(j), noise(k))
                rows = zip(self.successor(*far)[0], y, z, map(sum, errors))
                excesses = [abs(a - 2 * b + c) - limit for a, b, c, limit in rows]
                yield from (("consistency", None, j[0], e) for e in excesses if e > 0)
        elif j < k and "jacobian" in bound:
            rows = zip(minus(y, z), middle(bound), spread(bound, step), noise(j), noise(k))
            if (excess := max(abs(d - dot(M, step)) - a - b - c for d, M, a, b, c in rows)) > 0:
                yield "consistency", None, j[0], excess
        elif j < k and self.apart(j, k) ** 2 > (allowed := bound["lipschitz"] ** 2 * square(step)):
            yield "consistency", None, j[0], self.apart(j, k) - sqrt(allowed)

    def decrease(self, i, ends, cover, extra=lambda v, p: 0):
        W, planes = self.W, []
        for gamma, p in (plane[1:] for plane in self.file["planes"] if plane[0] == i):
            q = min(
                gamma * W[v]
                - dot(p, y)
                - dot(map(abs, p), e)
                - root_up(square(p)) * r
                - extra(v, p)
                for v, y, e, r in ends
            )
            planes.append((q, p))
        stuck = []
        for simplex in (s for s in cover if any(W[v] >= 0 for v in s)):
            slacks = [min((q + dot(p, self.x[v]) - W[v], v) for v in simplex) for q, p in planes]
            if clearing := [slack for slack, _ in slacks if slack > 0]:
                self.slacks.append(clearing[0])
            else:
                stuck.append(max(slacks, default=min((-W[v], v) for v in simplex)))
        if stuck:
            slack, v = min(stuck)
            self.slacks.append(slack)
            yield "decrease", i, v, -slack
