"""docs/tube.md read a second time: functions on dense fractions, with nothing of the checker's."""

from fractions import Fraction
from itertools import product
from math import ceil, isqrt

import numpy as np

from checker.build import TICK, box


def random_tube(rng, n, m, size):
    """A file of the right shape, with every field, that proves nothing."""

    def numbers(*shape, least=-6):
        tops, bottoms = rng.integers(least, 7, shape), rng.choice([1, 2, 3, 10], shape)
        return np.frompyfunc(Fraction, 2, 1)(tops.astype(object), bottoms.astype(object)).tolist()

    def sparse(count, variables, least=-6):
        named = [np.flatnonzero(rng.random(variables) < 0.7).tolist() for _ in range(count)]
        return [[row, numbers(len(row), least=least)] for row in named]

    def forms(count, variables):
        return [[*row, *numbers(1)] for row in sparse(count, variables)]

    def a_box(width):
        lower = numbers(width)
        return box(lower, np.add(lower, numbers(width, least=1)))

    def envelope():
        linear = {"A": numbers(n, n + m), "c": numbers(n)}
        return linear | {"e": numbers(n, least=0), "E": numbers(n, n + m, least=0)}

    def quadratic(Q):
        return {"quadratic": Q, "linear": numbers(n), "constant": numbers(1)[0]}

    limits, root, twist = a_box(n), np.array(numbers(n, n)), np.array(numbers(n, n))
    walls, faces = 2 * n + 3, 2 * size + 4
    goals = {"constraints": 2 * m + walls, "region": 2 * (n + m), "radius": 2 * (n + m)}
    goals |= {"between": 2 * walls, "invariance": faces, "start": faces}
    return {
        "format": "certcbf-certificate",
        "version": 2,
        "rule": "tube",
        "period": 1,
        "state_set": box(np.subtract(limits["lower"], 1), np.add(limits["upper"], 2)),
        "input_set": a_box(m),
        "disturbance": numbers(n, least=0) if size % 2 else numbers(1, least=1)[0],
        "keep": [quadratic(numbers(n, n)) for _ in range(2)],
        "keep_with_inputs": [{"linear": numbers(n + m), "constant": numbers(1)[0]}],
        "start": [quadratic((k * root @ root.T + twist - twist.T).tolist()) for k in range(2)],
        "limits": limits,
        "mixing": numbers(m, m),
        "region": a_box(n + m),
        "centre": numbers(n + m),
        "step": envelope(),
        "path": [envelope(), envelope()],
        "box": a_box(size),
        "rows": forms(4, size),
        "radius": forms(n + m, size),
        "update": forms(size - n, size + n),
        "witness": {"box": a_box(n), "lift": forms(size - n, n)},
        "cover": {"cuts": [[k % 2, numbers(n)] for k in range(5)], "lift": forms(size - n, n)},
        "proofs": {k: sparse(count, 5 if k == "start" else 4, 0) for k, count in goals.items()},
    }


def excesses(c):
    """For each check, how far above 0 each goal is left: the most at any corner of its box."""
    n, m = len(c["state_set"]["lower"]), len(c["input_set"]["lower"])

    def array(values, *shape):
        return np.array(values, dtype=object).reshape(shape or np.shape(values))

    def at(forms, t):
        return [sum(a * t[i] for i, a in zip(*f[:2])) + sum(f[2:]) for f in forms]

    def sides(limits, values):
        triples = zip(limits["lower"], limits["upper"], values)
        return [side for lower, upper, t in triples for side in (lower - t, t - upper)]

    def tangent(f, o, x):
        Q, linear, o = array(f["quadratic"]), array(f["linear"]), array(o)
        return o @ Q @ o + linear @ o + f["constant"] + ((Q + Q.T) @ o + linear) @ (array(x) - o)

    def walls(x, u):
        lower, upper = array(c["limits"]["lower"]), array(c["limits"]["upper"])
        o, w, result = (lower + upper) / 2, (upper - lower) / 2, sides(c["limits"], x)
        for f in c["keep"]:
            Q = array(f["quadratic"])
            rest = sum(max(Q[a, a], 0) * w[a] ** 2 for a in range(n))
            rest += sum(abs(Q[a, b] + Q[b, a]) * w[a] * w[b] for b in range(n) for a in range(b))
            result.append(tangent(f, o, x) + rest)
        return result + [
            array(f["linear"]) @ [*x, *u] + f["constant"] for f in c["keep_with_inputs"]
        ]

    def faces(v):
        return sides(c["box"], v) + at(c["rows"], v)

    def y(v):
        return array([*v[:n], *array(c["mixing"], m, m) @ array(v[n : n + m])])

    def worst(functions, envelope, v, disturbance):
        A, offset, e, E = (array(envelope[k]) for k in "AceE")
        later = A @ y(v) + offset
        base = array(functions(later))
        p = array([array(functions(later + step)) - base for step in np.eye(n, dtype=object)]).T
        result = base + abs(p) @ (e + E @ array(at(c["radius"], v)))
        if isinstance(disturbance, list):
            return [*result + abs(p) @ array(disturbance)]
        squares = [ceil(row @ row / TICK**2) for row in p]
        return [*result + [(isqrt(s) + (isqrt(s) ** 2 < s)) * TICK * disturbance for s in squares]]

    def radii(v):
        pairs = zip(y(v) - c["centre"], at(c["radius"], v))
        return [goal for offset, radius in pairs for goal in (-offset - radius, offset - radius)]

    def between(v):
        return [g for e in c["path"] for g in worst(lambda x: walls(x, v[n : n + m]), e, v, 0)]

    def invariance(v):
        def after(x):
            return faces([*x, *at(c["update"], [*v, *x])])

        return worst(after, c["step"], v, c["disturbance"])

    def lifted(name):
        return lambda x: faces([*x, *at(c[name]["lift"], x)])

    def cuts(x):
        return [tangent(c["start"][k], o, x) for k, o in c["cover"]["cuts"]]

    def most(goals, proofs, rows=lambda v: at(c["rows"], v), limits=c["box"]):
        corners = product(*zip(limits["lower"], limits["upper"]))
        return np.max([array(goals(t)) - (at(proofs, rows(t)) or 0) for t in corners], axis=0)

    goals = {
        "constraints": lambda v: sides(c["input_set"], v[n:]) + walls(v[:n], v[n : n + m]),
        "region": lambda v: sides(c["region"], y(v)),
        "radius": radii,
        "between": between,
        "invariance": invariance,
    }
    return {name: most(goal, c["proofs"][name]) for name, goal in goals.items()} | {
        "witness": most(lifted("witness"), [], cuts, c["witness"]["box"]),
        "start": most(lifted("cover"), c["proofs"]["start"], cuts, c["state_set"]),
    }
